#pragma once

#include <string_view>

#include "server/formats/io/source.h"
#include "server/formats/store/assemble.h"

namespace lowrank::formats {

bool IsMatrixMarket(std::string_view decoded_head);

// Every stored cell is an observation, even a zero, and a symmetric matrix is mirrored.
Origin ReadMatrixMarket(const Opener& open, const std::string& encoding, ArrayStore& store);

}  // namespace lowrank::formats
