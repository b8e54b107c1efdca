// Lines as a sparse matrix, on the entries operator's kernels.
#pragma once

#include <functional>
#include <vector>

#include "solvers/linalg/random.h"
#include "solvers/tables/cells.h"

namespace lowrank::tables {

// Cuts the lines into `parts` ranges of about equal work, a line counting as `overhead` entries besides its
// own, and polls for cancellation between pieces of them.
void ForLines(Team& team, int parts, const Lines& lines, Index overhead,
              const std::function<void(Range)>& task);

// A sparse matrix in both orders. The values stand in for those of the lines.
struct SparseMatrix {
  const Lines& rows;
  const Lines& cols;
  std::vector<double> by_row;
  std::vector<double> by_col;
};

// The matrix on this pattern whose entries are value(row, col, observed value).
template <typename Value>
SparseMatrix MatrixOf(const Lines& rows, const Lines& cols, const Value& value) {
  SparseMatrix matrix{rows, cols, {}, {}};
  matrix.by_row.reserve(rows.entries());
  matrix.by_col.reserve(rows.entries());
  rows.ForEach([&](Index row, Index col, double seen) { matrix.by_row.push_back(value(row, col, seen)); });
  cols.ForEach([&](Index col, Index row, double seen) { matrix.by_col.push_back(value(row, col, seen)); });
  return matrix;
}

// Its leading singular triplets, roughly, by a few rounds of subspace iteration.
LowRank RoughSvd(Team& team, const SparseMatrix& matrix, Index count, int rounds, Random& random);

}  // namespace lowrank::tables
