#include "solvers/methods/auto/damped_step.h"

#include <cmath>
#include <utility>

#include "solvers/linalg/dense.h"

namespace lowrank {
namespace {

constexpr int kMostHalvings = 9;

// Keeps the bases moving smoothly, so that an operator can reuse what it derived from the last ones.
void AlignSigns(Team& team, const LowRank& previous, LowRank& next) {
  const Matrix overlaps = InnerProducts(team, previous.u, next.u);
  const Vector signs = (overlaps.diagonal().array() < 0).select(-1, Vector::Ones(next.rank()));
  if (signs.minCoeff() > 0) return;
  next.u = next.u * signs.asDiagonal();
  next.v = next.v * signs.asDiagonal();
}

}  // namespace

double DampedStep::Linearise(const Fit& fit) {
  jacobian_->MoveTo(problem_.geometry().Stack(fit.x.u, fit.x.v));
  jacobian_->Backward(fit.residual, gradient_);
  return gradient_.norm();
}

StepOutcome DampedStep::Take(Fit& fit, const Vector& ridge, const CgLimits& limits, Length rule) {
  const Geometry& geometry = problem_.geometry();
  Team& team = problem_.op->context().team;
  const Matrix& bases = jacobian_->point();
  gradient_ -= bases * ridge.asDiagonal();
  jacobian_->SetNormal(nullptr, ridge.cwiseQuotient(fit.x.s));
  StepOutcome outcome{.before = fit.residual_norm * fit.residual_norm + 2 * ridge.dot(fit.x.s),
                      .gradient_norm = gradient_.norm(),
                      .inner_iterations = jacobian_->SolveNormal(gradient_, limits, step_).iterations};

  const Vector roots = fit.x.s.cwiseSqrt();
  Matrix& trial = gradient_;  // which has served
  for (int halvings = 0; halvings <= kMostHalvings; ++halvings) {
    trial =
        bases * roots.asDiagonal() + step_ * (std::ldexp(1, -halvings) * roots.cwiseInverse()).asDiagonal();
    fit.residual_norm = problem_.Residual(geometry.Left(trial), geometry.Right(trial), fit.residual);
    outcome.after = fit.residual_norm * fit.residual_norm + (trial.cwiseAbs2() * ridge.asDiagonal()).sum();
    if (outcome.after < outcome.before || rule == Length::kWhole) {
      LowRank moved = geometry.Decompose(team, trial);
      AlignSigns(team, fit.x, moved);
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
