// The step that completion repeats: Gauss-Newton on a ridged least-squares objective.
#pragma once

#include <cstdint>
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
  double before = 0;  // the objective
  double after = 0;
  double step_norm = 0;
  double gradient_norm = 0;
  int inner_iterations = 0;
};

// With balanced factors L = U sqrt(s) and R = V sqrt(s), the objective is
//
//   |residual|^2 + sum_j ridge_j (|L_j|^2 + |R_j|^2).
//
// The step is solved for in the orthonormal bases U and V, so the system's condition is free of the matrix's.
class DampedStep {
 public:
  enum class Length : std::uint8_t { kHalvedUntilDescent, kWhole };

  explicit DampedStep(const Problem& problem) : problem_(problem), jacobian_(problem.op->NewJacobian()) {}

  // Prepares one step from `fit`. Returns the norm of the gradient without the ridge. A rough gradient
  // serves unless the fit will end with a residual, and must be its exact minimiser.
  double Linearise(const Fit& fit, bool rough);

  // Moves the same `fit`, whose singular values must be positive. It stays put if no length lowers the
  // objective.
  StepOutcome Take(Fit& fit, const Vector& ridge, const CgLimits& limits,
                   Length rule = Length::kHalvedUntilDescent);

 private:
  const Problem& problem_;
  std::unique_ptr<Jacobian> jacobian_;
  Matrix gradient_, step_;
};

}  // namespace lowrank
