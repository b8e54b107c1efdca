// Which cells were observed, indexed by row and by column.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "lowrank/measurements.h"
#include "solvers/kernels/buffer.h"
#include "solvers/kernels/sparse.h"
#include "solvers/parallel/team.h"

namespace lowrank {

// Compressed rows: line i holds the entries start[i] to start[i + 1] - 1.
struct SparseLines {
  std::vector<std::int64_t> start;
  kernels::Buffer<std::int32_t> index;  // each entry's place along its line, rising within a line

  [[nodiscard]] Index lines() const { return std::ssize(start) - 1; }
  [[nodiscard]] Index entries() const { return start.back(); }
  [[nodiscard]] Index count(Index line) const { return start[line + 1] - start[line]; }

  [[nodiscard]] kernels::SparseRows Rows(Index first, Index last) const {
    return {start.data(), index.data(), first, last};
  }

  // The end of a run of lines from `first` that holds about this many entries, and stops at `last`.
  [[nodiscard]] Index RunEnd(Index first, Index last, Index entries) const;

  // Cuts the lines into `parts` ranges of about equal work, and hands each over in pieces short enough to
  // poll for cancellation between them. The pieces of one part come in order, on one thread.
  void ForPieces(Team& team, int parts, const std::function<void(Range)>& task) const;
};

// Entries are numbered row by row.
struct SparsePattern {
  SparseLines by_row;
  SparseLines by_column;

  // The number of the entry at this cell, which must be one.
  [[nodiscard]] Index Find(Index row, Index col) const;

  // For each entry of by_column, its number.
  [[nodiscard]] std::vector<Index> ColumnOrder() const;
};

// These write each entry's value to `values`, and throw InputError as Check does.
SparsePattern SortEntries(Team& team, const Entries& entries, std::span<double> values);
SparsePattern SortEntries(Team& team, const DenseEntries& dense, std::span<double> values);

}  // namespace lowrank
