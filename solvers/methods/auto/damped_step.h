// The step that `auto` repeats: Gauss-Newton on a weighted, ridged least-squares objective.
#pragma once

#include <memory>

#include "solvers/core/problem.h"

namespace lowrank {

// An estimate with its residual y - A(x).
struct Fit {
  LowRank x;
  Vector residual;
  double residual_norm = 0;
};

struct StepOutcome {
  double before = 0;     // the objective
  double predicted = 0;  // by the linear model, for a whole step
  double after = 0;
  double length = 0;  // the share of the step taken; zero if no share lowered the objective
  double step_norm = 0;
  double gradient_norm = 0;
  int inner_iterations = 0;
};

// With balanced factors L = U sqrt(s) and R = V sqrt(s), the objective is
//
//   sum_i weights_i residual_i^2 + sum_j ridge_j (|L_j|^2 + |R_j|^2),   without R in a psd geometry.
//
// The step is solved for in the orthonormal bases U and V, so the system's condition is free of the matrix's.
class DampedStep {
 public:
  enum class Length : std::uint8_t { kUntilDescent, kWhole };

  explicit DampedStep(const Problem& problem) : problem_(problem), jacobian_(problem.op->NewJacobian()) {}

  // Moves `fit`, whose singular values must be positive, halving the step until the objective falls.
  // Null weights are all ones.
  StepOutcome Take(Fit& fit, const Vector& ridge, const Vector* weights, const CgLimits& limits) {
    Linearise(fit, weights);
    return TakeLinearised(fit, ridge, weights, limits);
  }

  // The two halves of Take, for a caller that first wants the norm of the gradient without the ridge.
  double Linearise(const Fit& fit, const Vector* weights);
  StepOutcome TakeLinearised(Fit& fit, const Vector& ridge, const Vector* weights, const CgLimits& limits,
                             Length rule = Length::kUntilDescent);

 private:
  const Problem& problem_;
  std::unique_ptr<Jacobian> jacobian_;
  Matrix gradient_, step_, trial_;
};

}  // namespace lowrank
