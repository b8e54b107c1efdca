// Factors in the kernels' layout, and passes over tiles that read and write them.
#pragma once

#include <algorithm>
#include <functional>
#include <vector>

#include "solvers/kernels/buffer.h"
#include "solvers/kernels/passes.h"
#include "solvers/kernels/sparse.h"
#include "solvers/linalg/matrix.h"

namespace lowrank {

class Tiles;

template <typename T>
class Packed {
 public:
  // The contents are lost.
  void Resize(Index rows, Index rank) {
    rows_ = rows;
    rank_ = static_cast<int>(rank);
    width_ = kernels::PaddedWidth(rank_);
    values_.Resize(rows * width_);
  }

  // Becomes `scale` times the source. Returns the source's largest magnitude.
  double Pack(Team& team, const MatrixView& source, double scale = 1);
  // Becomes the source, divided by what this returns if T could not otherwise hold its squares.
  double PackInRange(Team& team, const MatrixView& source);
  void Unpack(Team& team, Matrix& target, double scale = 1) const;

  // Sets rows `first` to `last` - 1 to zero.
  void Clear(Index first, Index last) { std::fill(row(first), row(last), T{0}); }

  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] int rank() const { return rank_; }
  [[nodiscard]] int width() const { return width_; }
  [[nodiscard]] T* row(Index i) { return values_.data() + i * width_; }
  [[nodiscard]] const T* row(Index i) const { return values_.data() + i * width_; }

  // Of stacked factors whose left one has this many rows.
  [[nodiscard]] kernels::FactorPair<const T> Halves(Index left_rows) const {
    return {row(0), row(left_rows)};
  }

  // Calls `task` on runs of these rows that fit in the first-level cache, and adds up what it returns.
  double SumOverRuns(Team& team, Range rows, const std::function<double(Range)>& task) const;

  // The sum of squares down each column of these rows.
  [[nodiscard]] Vector ColumnSquares(Team& team, Range rows) const;

 private:
  kernels::Buffer<T> values_;
  Index rows_ = 0;
  int rank_ = 0;
  int width_ = 0;
};

// A pass that adds into the rows and the columns it meets. Parts own their rows, but share the columns, so
// each part after the first adds into a copy of its own; the copies are then summed in order.
template <typename T>
class SpreadingPass {
 public:
  using Kernel = void (*)(const kernels::Tile&, const kernels::PassOperands<T>&);

  // Zeroes and then fills the halves of the output that are not null.
  void Run(Team& team, const Tiles& tiles, Kernel kernel, const kernels::PassOperands<T>& operands);

 private:
  std::vector<kernels::Buffer<T>> copies_;
};

}  // namespace lowrank
