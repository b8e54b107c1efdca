// The observed cells of a table with their values, by row and by column.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "solvers/linalg/matrix.h"
#include "solvers/operators/sparse_pattern.h"

namespace lowrank::tables {

// A line is a row or a column. Line i holds the entries start[i] to start[i + 1] - 1.
struct Lines {
  Index length = 0;  // of a line, holes included
  std::vector<std::int64_t> start = {0};
  std::vector<std::int32_t> index = {};  // each entry's place along its line, rising
  std::vector<double> value = {};

  [[nodiscard]] Index size() const { return std::ssize(start) - 1; }
  [[nodiscard]] Index entries() const { return start.back(); }
  [[nodiscard]] Index count(Index line) const { return start[line + 1] - start[line]; }

  // The number of entries in each line, and at each place along the lines.
  [[nodiscard]] Vector Counts() const;
  [[nodiscard]] Vector CrossingCounts() const;

  [[nodiscard]] std::span<const std::int32_t> places(Index line) const {
    return std::span(index).subspan(start[line], count(line));
  }
  [[nodiscard]] Eigen::Map<const Vector> values(Index line) const {
    return {value.data() + start[line], count(line)};
  }

  // Calls visit(line, place, value) for each entry in order.
  template <typename Visit>
  void ForEach(const Visit& visit) const {
    for (Index line = 0; line < size(); ++line) {
      for (Index e = start[line]; e < start[line + 1]; ++e) visit(line, Index{index[e]}, value[e]);
    }
  }
};

// The rows of a pattern, whose entries have these values.
Lines RowsOf(const SparsePattern& pattern, const Vector& values);

Lines Transposed(const Lines& lines);

// How much each line, by its count, says about a new one, which resembles the rarely seen more than the
// popular. The weights add up to one.
Vector NewcomerWeights(const Vector& counts);

// The rows of `matrix` at these places.
Matrix Gather(const Matrix& matrix, std::span<const std::int32_t> places);

}  // namespace lowrank::tables
