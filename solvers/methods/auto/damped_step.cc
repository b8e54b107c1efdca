#include "solvers/methods/auto/damped_step.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "solvers/linalg/dense.h"

namespace lowrank {
namespace {

constexpr int kMostHalvings = 9;

// One side of a step, against that side's basis.
struct Shares {
  Matrix inside;   // the coordinates in the basis
  Matrix outside;  // the Gram matrix of the rest

  Shares(Team& team, const MatrixView& basis, const MatrixView& step)
      : inside(InnerProducts(team, basis, step)),
        outside(InnerProducts(team, step, step) - Product(inside, inside, Transpose::kFirst)) {}

  void Halve() {
    inside /= 2;
    outside /= 4;
  }

  // The coordinates of the whole factor U + step / s in the basis.
  [[nodiscard]] Matrix Moved(const Vector& s) const {
    return Matrix::Identity(s.size(), s.size()) + ScaledColumns(inside, s.cwiseInverse());
  }

  // Of the columns of the balanced factor U sqrt(s) + step / sqrt(s).
  [[nodiscard]] Vector ColumnSquares(const Vector& s) const {
    return Moved(s).colwise().squaredNorm().transpose().cwiseProduct(s) + outside.diagonal().cwiseQuotient(s);
  }
};

// The norm of the change a V^T + U b^T + a diag(1 / s) b^T, from its four mutually orthogonal blocks.
double ChangeNorm(const Shares& a, const Shares& b, const Vector& s) {
  const auto squares = [](const Matrix& moved, const Matrix& outside) {
    return Product(moved, outside).cwiseProduct(moved).sum();
  };
  const Matrix core = Product(a.inside, b.Moved(s), Transpose::kSecond) + b.inside.transpose();
  const Matrix inverses = Product(s, s, Transpose::kSecond).cwiseInverse();
  return std::sqrt(std::max(core.squaredNorm() + squares(b.Moved(s), a.outside) +
                                squares(a.Moved(s), b.outside) +
                                a.outside.cwiseProduct(inverses).cwiseProduct(b.outside).sum(),
                            0.0));
}

}  // namespace

double DampedStep::Linearise(const Fit& fit, bool rough) {
  jacobian_->MoveToBases(fit.x);
  rough ? jacobian_->RoughBackward(fit.residual, gradient_) : jacobian_->Backward(fit.residual, gradient_);
  return std::sqrt(SquaredNorm(problem_.op->context().team, gradient_));
}

StepOutcome DampedStep::Take(Fit& fit, const Vector& ridge, const CgLimits& limits, Length rule) {
  const Geometry& geometry = problem_.geometry();
  Team& team = problem_.op->context().team;
  const Matrix& bases = jacobian_->point();
  CombineColumns(team, gradient_, Vector::Ones(ridge.size()), bases, -ridge, gradient_);
  jacobian_->SetNormal(nullptr, ridge.cwiseQuotient(fit.x.s));
  StepOutcome outcome{.before = fit.residual_norm * fit.residual_norm + 2 * ridge.dot(fit.x.s),
                      .gradient_norm = std::sqrt(SquaredNorm(team, gradient_)),
                      .inner_iterations = jacobian_->SolveNormal(gradient_, limits, step_).iterations};

  const Vector roots = fit.x.s.cwiseSqrt();
  Shares left(team, geometry.Left(bases), geometry.Left(step_));
  Shares right(team, geometry.Right(bases), geometry.Right(step_));
  Matrix& trial = gradient_;  // which has served
  for (int halvings = 0; halvings <= kMostHalvings; ++halvings, left.Halve(), right.Halve()) {
    CombineColumns(team, bases, roots, step_, std::ldexp(1, -halvings) * roots.cwiseInverse(), trial);
    fit.residual_norm = problem_.Residual(geometry.Left(trial), geometry.Right(trial), fit.residual);
    outcome.after = fit.residual_norm * fit.residual_norm +
                    ridge.dot(left.ColumnSquares(fit.x.s) + right.ColumnSquares(fit.x.s));
    if (outcome.after < outcome.before || rule == Length::kWhole) {
      outcome.step_norm = ChangeNorm(left, right, fit.x.s);
      fit.x = geometry.Decompose(team, trial);
      return outcome;
    }
  }
  fit.residual_norm = problem_.Residual(fit.x, fit.residual);
  outcome.after = outcome.before;
  return outcome;
}

}  // namespace lowrank
