#pragma once

#include <memory>

#include "solvers/core/operator.h"

namespace lowrank {

// Stacked factors, with the residual y - A(X) and the derivative there.
class Linearisation {
 public:
  // Both arguments outlive this.
  Linearisation(Operator& op, const Vector& y) : op_(op), y_(y), jacobian_(op.NewJacobian()) {}

  // X = left right^T.
  void MoveTo(Matrix factors);
  // X = x, with the derivative taken at its orthonormal bases, so that it is conditioned as the operator is.
  void MoveToBases(const LowRank& x);

  // J^T values.
  Matrix Backward(const Vector& values);

  [[nodiscard]] Operator& op() const { return op_; }
  [[nodiscard]] Jacobian& jacobian() const { return *jacobian_; }
  [[nodiscard]] const Matrix& point() const { return jacobian_->point(); }
  [[nodiscard]] const Vector& residual() const { return residual_; }
  [[nodiscard]] double residual_norm() const { return residual_norm_; }

 private:
  void Evaluate(const Vector& scales);

  Operator& op_;
  const Vector& y_;
  std::unique_ptr<Jacobian> jacobian_;
  Vector residual_;
  double residual_norm_ = 0;
};

}  // namespace lowrank
