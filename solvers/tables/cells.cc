#include "solvers/tables/cells.h"

#include <numeric>

namespace lowrank::tables {

Vector Lines::Counts() const {
  return Vector::NullaryExpr(size(), [&](Index line) { return static_cast<double>(count(line)); });
}

Vector Lines::CrossingCounts() const {
  Vector counts = Vector::Zero(length);
  for (const std::int32_t place : index) ++counts(place);
  return counts;
}

Vector NewcomerWeights(const Vector& counts) {
  const Vector weights = (counts.array() > 0).select(counts.cwiseInverse(), 0);
  return weights / weights.sum();
}

Lines RowsOf(const SparsePattern& pattern, const Vector& values) {
  const SparseLines& rows = pattern.by_row;
  return {.length = pattern.by_column.lines(),
          .start = rows.start,
          .index = {rows.index.data(), rows.index.data() + rows.entries()},
          .value = {values.data(), values.data() + values.size()}};
}

Lines Transposed(const Lines& lines) {
  Lines across{.length = lines.size(),
               .start = std::vector<std::int64_t>(lines.length + 1),
               .index = std::vector<std::int32_t>(lines.entries()),
               .value = std::vector<double>(lines.entries())};
  for (const std::int32_t place : lines.index) ++across.start[place + 1];
  std::partial_sum(across.start.begin(), across.start.end(), across.start.begin());
  std::vector<std::int64_t> next = across.start;
  lines.ForEach([&](Index line, Index place, double value) {
    const Index e = next[place]++;
    across.index[e] = static_cast<std::int32_t>(line);
    across.value[e] = value;
  });
  return across;
}

Matrix Gather(const Matrix& matrix, std::span<const std::int32_t> places) {
  Matrix gathered(std::ssize(places), matrix.cols());
  for (Index i = 0; i < gathered.rows(); ++i) gathered.row(i) = matrix.row(places[i]);
  return gathered;
}

}  // namespace lowrank::tables
