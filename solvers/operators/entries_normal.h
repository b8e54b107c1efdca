// The normal equations of the entries operator, solved in the kernels' layout.
#pragma once

#include <vector>

#include "solvers/core/context.h"
#include "solvers/linalg/conjugate_gradient.h"
#include "solvers/operators/packed.h"

namespace lowrank {

// Preconditioned by each row's and each column's own rank x rank block of the system. T is float or double.
// On a shard of the entries, the system is that of all the shards.
template <typename T>
class EntriesNormal final : private CgVectors {
 public:
  EntriesNormal(Context& context, const SparsePattern& pattern);

  // As in Jacobian::SetNormal.
  void Set(const Matrix& point, const Vector* weights, const Vector& damping);

  void Apply(const Matrix& step, Matrix& out);
  void Precondition(const Matrix& in, Matrix& out);
  CgReport Solve(const Matrix& rhs, const CgLimits& limits, Matrix& step);

 private:
  double Begin() override;
  double Apply() override;
  double Advance(double alpha) override;
  void Redirect(double beta) override;

  // Calls `task` on runs of rows that fit in the first-level cache, and adds up what it returns.
  double SumOverRows(const std::function<double(Index first, Index count)>& task);
  // q = M r on these rows. Returns r.q.
  double PreconditionRows(Index first, Index count);
  void BuildPreconditioner();
  void BuildSide(const SparseLines& lines, Index first_row, Index other_row, const T* weights,
                 const Vector& other_squares);
  void BuildDiagonals(const SparseLines& lines, Range piece, const kernels::BlockSpec<T>& spec,
                      Index other_row, T* diagonals) const;

  // Blocks of a higher rank would outgrow the data, so only their diagonals are kept.
  [[nodiscard]] bool has_blocks() const { return point_.rank() <= kernels::kMostBlockRank; }
  [[nodiscard]] Index left_rows() const { return pattern_.by_row.lines(); }

  Context& context_;
  const SparsePattern& pattern_;
  const double entries_;
  const double fewest_entries_;  // in a line that has any
  Packed<T> point_, damping_;
  Packed<T> x_, r_, p_, q_;  // q_ holds A p, and then the preconditioned residual
  Vector damping_values_;
  Vector left_squares_, right_squares_;  // of each column of the point
  std::vector<T> weights_;
  std::vector<Index> column_order_;
  kernels::Buffer<T> inverses_;
  bool inverses_current_ = false;
  double drift_ = 0;  // how far the system has moved since they were built, relatively
  SpreadingPass<T> pass_;
};

}  // namespace lowrank
