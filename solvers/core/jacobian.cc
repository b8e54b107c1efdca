#include "solvers/core/jacobian.h"

#include <algorithm>
#include <limits>
#include <utility>

#include "solvers/core/operator.h"
#include "solvers/linalg/dense.h"

namespace lowrank {

void Jacobian::MoveTo(Matrix point) {
  point_ = std::move(point);
  OnMove();
}

void Jacobian::SetNormal(const Vector* weights, Vector damping) {
  weights_ = weights;
  damping_ = std::move(damping);
  left_inverse_.resize(0, 0);
  OnNormal();
}

void Jacobian::ApplyNormal(const Matrix& step, Matrix& out) {
  Forward(step, values_);
  if (weights_ != nullptr) values_.array() *= weights_->array();
  Backward(values_, out);
  out += step * damping_.asDiagonal();
}

void Jacobian::Precondition(const Matrix& in, Matrix& out) {
  const Geometry& geometry = op_.geometry();
  if (left_inverse_.size() == 0) {
    left_inverse_ = InverseOfExpectedBlock(geometry.Right(point_));
    if (!geometry.psd) right_inverse_ = InverseOfExpectedBlock(geometry.Left(point_));
  }
  out.resize(in.rows(), in.cols());
  Gemm(1, geometry.Left(in), left_inverse_, Transpose::kNeither, 0, out.topRows(geometry.rows));
  if (geometry.psd) return;
  Gemm(1, geometry.Right(in), right_inverse_, Transpose::kNeither, 0, out.bottomRows(geometry.cols));
}

CgReport Jacobian::SolveNormal(const Matrix& rhs, const CgLimits& limits, Matrix& step) {
  return ConjugateGradient([this](const Matrix& in, Matrix& out) { ApplyNormal(in, out); },
                           [this](const Matrix& in, Matrix& out) { Precondition(in, out); }, rhs, limits,
                           step);
}

Matrix Jacobian::InverseOfExpectedBlock(const MatrixView& other_factor) const {
  const double gain =
      op_.gain() * (op_.geometry().psd ? 2 : 1) * (weights_ != nullptr ? weights_->mean() : 1);
  Matrix block = gain * InnerProducts(op_.context().team, other_factor, other_factor);
  block.diagonal() += damping_;
  const EigenPairs pairs = SymmetricEigen(block);
  const double floor = std::max(1e-14 * pairs.values(0), std::numeric_limits<double>::min());
  const Matrix scaled = ScaledColumns(pairs.vectors, pairs.values.cwiseMax(floor).cwiseInverse());
  return Product(scaled, pairs.vectors, Transpose::kSecond);
}

}  // namespace lowrank
