#include "solvers/methods/shared/linearisation.h"

#include <utility>

#include "solvers/core/totals.h"

namespace lowrank {

void Linearisation::MoveTo(Matrix factors) {
  jacobian_->MoveTo(std::move(factors));
  Evaluate(Vector::Ones(point().cols()));
}

void Linearisation::MoveToBases(const LowRank& x) {
  jacobian_->MoveToBases(x);
  Evaluate(x.s);
}

Matrix Linearisation::Backward(const Vector& values) {
  Matrix out;
  jacobian_->Backward(values, out);
  return out;
}

void Linearisation::Evaluate(const Vector& scales) {
  jacobian_->Evaluate(scales, residual_);
  residual_ = y_ - residual_;
  residual_norm_ = Norm(op_, residual_);
}

}  // namespace lowrank
