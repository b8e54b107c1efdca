#include "tests/server/formats/support.h"

#include <fmt/core.h>

#include <cmath>
#include <map>
#include <utility>
#include <variant>

namespace lowrank::formats {

std::string CellsOf(const Dataset& dataset) {
  const Dimensions& size = dataset.info().dimensions;
  std::map<std::pair<std::int64_t, std::int64_t>, double> cells;
  if (const auto* dense = std::get_if<DenseEntries>(&dataset.measurements())) {
    for (std::int64_t k = 0; k < std::ssize(dense->value); ++k) {
      if (!std::isnan(dense->value[k])) cells[{k / size.cols, k % size.cols}] = dense->value[k];
    }
  } else {
    const auto& entries = std::get<Entries>(dataset.measurements());
    for (std::size_t k = 0; k < entries.value.size(); ++k)
      cells[{entries.row[k], entries.col[k]}] = entries.value[k];
  }
  EXPECT_EQ(std::ssize(cells), size.count);
  std::string text = fmt::format("{}x{}", size.rows, size.cols);
  for (const auto& [cell, value] : cells) {
    text +=
        fmt::format(" {}:{}={}", dataset.labels().Row(cell.first), dataset.labels().Col(cell.second), value);
  }
  return text;
}

std::string RefusalOf(const std::function<void()>& action) {
  try {
    action();
  } catch (const InputError& error) {
    return error.what();
  }
  return "(accepted)";
}

}  // namespace lowrank::formats
