// Operators whose measurements are products of linear projections of the factors, such as |P x|^2.
#pragma once

#include <vector>

#include "solvers/core/operator.h"
#include "solvers/operators/row_sweep.h"

namespace lowrank {

// A measurement projects each column of the stacked factors to one real number z[c] in each channel c, and is
// the sum over columns and channels of z[c] z[partner] factor / 2.
struct Channel {
  int partner = 0;
  double factor = 2;
};

class ProjectedOperator : public Operator {
 public:
  struct Pass {
    Index rank = 0;
    const Matrix* in = nullptr;  // stacked factors to project, if any
    // Sees, for each measurement, `rank` numbers for each channel in turn.
    RowVisitor visit;
    Matrix* out = nullptr;  // the transposed projection of what `visit` leaves, if wanted
    bool rough = false;     // three digits are enough
  };

  ProjectedOperator(Context& context, const Geometry& geometry, Index size, std::vector<Channel> channels)
      : Operator(context, geometry, size), channels_(std::move(channels)) {}

  void Apply(const MatrixView& left, const MatrixView& right, Vector& out) final;
  LinearMap Adjoint(const Vector& values) final { return AdjointMap(values, /*rough=*/false); }
  LinearMap RoughAdjoint(const Vector& values) final { return AdjointMap(values, /*rough=*/true); }
  std::unique_ptr<Jacobian> NewJacobian() final;

  // Reads the operator once, and counts the pass.
  virtual void Sweep(const Pass& pass) = 0;

  [[nodiscard]] const std::vector<Channel>& channels() const { return channels_; }

 private:
  LinearMap AdjointMap(const Vector& values, bool rough);
  // J^T values at the point `stacked`.
  Matrix Spread(const Vector& values, const Matrix& stacked, bool rough);

  std::vector<Channel> channels_;
};

}  // namespace lowrank
