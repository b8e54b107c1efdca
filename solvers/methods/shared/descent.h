// Descent on the least-squares loss of the factors.
#pragma once

#include "solvers/methods/shared/factor_method.h"
#include "solvers/methods/shared/step_length.h"

namespace lowrank {

constexpr double kPublishedBalance = 0.125;

OptionInfo BalanceOption();

// |y - A(L R^T)|^2 / (2 gain) + balance |L^T L - R^T R|^2, or in a psd geometry |y - A(L L^T)|^2 / (4 gain).
// Either has a curvature of about twice the largest singular value.
class SmoothObjective {
 public:
  SmoothObjective(Operator& op, double balance);

  [[nodiscard]] double Value(const Matrix& point, double residual_norm) const;
  [[nodiscard]] Matrix Gradient(Linearisation& fit) const;

  // The two terms' gradients. The first is over the measurements of `fit`, which may be a batch.
  [[nodiscard]] Matrix LossGradient(Linearisation& fit) const;
  void AddBalanceGradient(const Matrix& point, Matrix& gradient) const;

  // Moves against `direction` by Armijo's rule. Returns false, without moving, if no length will do.
  bool Descend(Linearisation& fit, const Matrix& gradient, const Matrix& direction, StepLength& length) const;

 private:
  [[nodiscard]] Matrix Imbalance(const Matrix& point) const;

  Team& team_;
  const Geometry& geometry_;
  const double weight_;  // of half the squared residual
  const double balance_;
};

// A method with the options step_size and line_search, and perhaps balance.
class DescentMethod : public FactorMethod {
 public:
  [[nodiscard]] Figures State() const override;

 protected:
  explicit DescentMethod(const Task& task);

  Matrix Gradient() { return objective_.Gradient(fit()); }
  // SmoothObjective::Descend, with its outcome recorded.
  void Descend(const Matrix& gradient, const Matrix& direction, Iterate& iterate);

 private:
  const SmoothObjective objective_;
  StepLength length_;
};

}  // namespace lowrank
