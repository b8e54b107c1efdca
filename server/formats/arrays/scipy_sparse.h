// The layouts that scipy.sparse.save_npz writes. Every stored cell is an observation, even a zero.
#pragma once

#include <string>
#include <vector>

#include "server/formats/arrays/array_file.h"

namespace lowrank::formats {

// False for the coordinate layout with row and col, which is our own.
bool IsScipySparse(const ArrayFile& file);

// Returns the names of the arrays that were used.
std::vector<std::string> CopyScipySparse(ArrayFile& file, ArrayStore& store);

}  // namespace lowrank::formats
