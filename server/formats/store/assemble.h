// The last step in making a dataset: telling the model from the arrays, and checking them against each other.
#pragma once

#include <cstdint>
#include <functional>
#include <string>

#include "server/formats/dataset.h"
#include "server/formats/store/array_store.h"
#include "server/formats/store/properties.h"

namespace lowrank::formats {

// What a reader knows of the file that it has just put into the store.
struct Origin {
  ReadReport report;           // with a summary that lacks only the size and the full stop
  Properties properties = {};  // to be kept in the description
  // Says where the file first repeats this cell, as in "on lines 3 and 9". By default, by array position.
  std::function<std::string(std::int64_t row, std::int64_t col)> locate_duplicate = {};
};

DatasetInfo Assemble(ArrayStore& store, const ReadOptions& options, Origin origin);

}  // namespace lowrank::formats
