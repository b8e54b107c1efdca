// Factors in the kernels' layout, and passes over a sparse pattern that read and write them.
#pragma once

#include <algorithm>
#include <vector>

#include "solvers/kernels/buffer.h"
#include "solvers/kernels/sparse.h"
#include "solvers/linalg/matrix.h"
#include "solvers/operators/sparse_pattern.h"

namespace lowrank {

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

  // Becomes `scale` times the source.
  void Pack(Team& team, const MatrixView& source, double scale = 1);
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

  // How many parts a sweep over the rows is worth.
  [[nodiscard]] int Parts(const Team& team) const {
    return team.PartsFor(static_cast<double>(rows_ * width_));
  }

 private:
  kernels::Buffer<T> values_;
  Index rows_ = 0;
  int rank_ = 0;
  int width_ = 0;
};

// How many parts a pass over the pattern is worth.
int PartsForPass(const Team& team, const SparseLines& lines, int width);

// A pass that adds into the rows and the columns it meets. Parts own their rows, but share the columns, so
// each part after the first adds into a copy of its own; the copies are then summed in order.
template <typename T>
class SpreadingPass {
 public:
  using Kernel = std::function<void(const kernels::SparseRows&, kernels::FactorPair<T> out)>;

  // Zeroes and then fills the halves of `out` that are not null. The kernel touches `arrays` rows for each
  // column.
  void Run(Team& team, const SparsePattern& pattern, int width, int arrays, kernels::FactorPair<T> out,
           const Kernel& kernel);

 private:
  std::vector<kernels::Buffer<T>> copies_;
};

}  // namespace lowrank
