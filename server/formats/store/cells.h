// The checks and changes that entries need once they have all arrived.
#pragma once

#include <cstdint>

#include "server/formats/store/assemble.h"

namespace lowrank::formats {

void CheckDimensions(std::int64_t rows, std::int64_t cols, const Context& context);

// Makes NaN of every cell of M that W or `options.missing` marks as a hole, and returns how many are left.
std::int64_t SettleDenseCells(ArrayStore& store, const ReadOptions& options);

// Checks row, col and data against the shape, drops the missing values, and merges or refuses duplicates.
Dimensions SettleEntries(ArrayStore& store, const ReadOptions& options, const Labels& labels, Origin& origin);

}  // namespace lowrank::formats
