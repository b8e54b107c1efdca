#include "solvers/methods/auto/damped_step.h"

#include <cmath>

#include "solvers/linalg/dense.h"

namespace lowrank {
namespace {

constexpr double kShortestStep = 1e-3;

// Keeps the bases moving smoothly, so that an operator can reuse what it derived from the last ones.
void AlignSigns(Team& team, const LowRank& previous, LowRank& next) {
  const Matrix overlaps = InnerProducts(team, previous.u, next.u);
  const Vector signs = (overlaps.diagonal().array() < 0).select(-1, Vector::Ones(next.rank()));
  if (signs.minCoeff() > 0) return;
  next.u = next.u * signs.asDiagonal();
  next.v = next.v * signs.asDiagonal();
}

double WeightedSquares(const Fit& fit, const Vector* weights) {
  if (weights == nullptr) return fit.residual_norm * fit.residual_norm;
  return weights->dot(fit.residual.cwiseAbs2());
}

}  // namespace

double DampedStep::Linearise(const Fit& fit, const Vector* weights) {
  jacobian_->MoveTo(problem_.geometry().Stack(fit.x.u, fit.x.v));
  if (weights == nullptr) {
    jacobian_->Backward(fit.residual, gradient_);
  } else {
    jacobian_->Backward(weights->cwiseProduct(fit.residual), gradient_);
  }
  return gradient_.norm();
}

StepOutcome DampedStep::TakeLinearised(Fit& fit, const Vector& ridge, const Vector* weights,
                                       const CgLimits& limits, Length rule) {
  const Geometry& geometry = problem_.geometry();
  Team& team = problem_.op->context().team;
  const Vector& s = fit.x.s;
  const Matrix& bases = jacobian_->point();
  gradient_ -= bases * ridge.asDiagonal();
  jacobian_->SetNormal(weights, ridge.cwiseQuotient(s));
  const CgReport solved = jacobian_->SolveNormal(gradient_, limits, step_);

  StepOutcome outcome{.before = WeightedSquares(fit, weights) + (geometry.psd ? 1 : 2) * ridge.dot(s),
                      .gradient_norm = gradient_.norm(),
                      .inner_iterations = solved.iterations};
  outcome.predicted = outcome.before - solved.decrease;
  const Vector roots = s.cwiseSqrt();
  for (double length = 1; length > kShortestStep; length /= 2) {
    trial_ = bases * roots.asDiagonal() + step_ * (length * roots.cwiseInverse()).asDiagonal();
    fit.residual_norm = problem_.Residual(geometry.Left(trial_), geometry.Right(trial_), fit.residual);
    outcome.after = WeightedSquares(fit, weights) + (trial_.cwiseAbs2() * ridge.asDiagonal()).sum();
    if (outcome.after < outcome.before || rule == Length::kWhole) {
      LowRank moved = geometry.Decompose(team, trial_);
      AlignSigns(team, fit.x, moved);
      outcome.length = length;
      outcome.step_norm = geometry.Distance(team, moved, fit.x);
      fit.x = std::move(moved);
      return outcome;
    }
  }
  fit.residual_norm = problem_.Residual(fit.x, fit.residual);
  outcome.after = outcome.before;
  return outcome;
}

}  // namespace lowrank
