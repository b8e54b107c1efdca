#include "solvers/linalg/conjugate_gradient.h"

namespace lowrank {
namespace {

double Dot(const Matrix& a, const Matrix& b) { return a.cwiseProduct(b).sum(); }

class MatrixVectors final : public CgVectors {
 public:
  MatrixVectors(const MatrixFunction& apply, const MatrixFunction& precondition, const Matrix& b, Matrix& x)
      : apply_(apply), precondition_(precondition), x_(x), r_(b) {}

  double Begin() override {
    x_.setZero(r_.rows(), r_.cols());
    const double product = Precondition();
    p_ = z();
    return product;
  }

  double Apply() override {
    apply_(p_, q_);
    return Dot(p_, q_);
  }

  double Advance(double alpha) override {
    x_ += alpha * p_;
    r_ -= alpha * q_;
    return Precondition();
  }

  void Redirect(double beta) override { p_ = z() + beta * p_; }

 private:
  [[nodiscard]] const Matrix& z() const { return precondition_ ? z_ : r_; }

  double Precondition() {
    if (precondition_) precondition_(r_, z_);
    return Dot(r_, z());
  }

  const MatrixFunction& apply_;
  const MatrixFunction& precondition_;
  Matrix& x_;
  Matrix r_, z_, p_, q_;
};

}  // namespace

CgReport ConjugateGradient(CgVectors& vectors, const CgLimits& limits) {
  CgReport report;
  double residual = vectors.Begin();
  const double target = residual * limits.tolerance * limits.tolerance;
  while (residual > 0 && report.iterations < limits.max_iterations) {
    const double curvature = vectors.Apply();
    if (curvature <= 0) break;  // only rounding is left
    const double alpha = residual / curvature;
    const double next = vectors.Advance(alpha);
    ++report.iterations;
    report.decrease += alpha * residual;
    if (next <= target) break;
    vectors.Redirect(next / residual);
    residual = next;
  }
  return report;
}

CgReport ConjugateGradient(const MatrixFunction& apply, const MatrixFunction& precondition, const Matrix& b,
                           const CgLimits& limits, Matrix& x) {
  MatrixVectors vectors(apply, precondition, b, x);
  return ConjugateGradient(vectors, limits);
}

}  // namespace lowrank
