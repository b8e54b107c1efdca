#pragma once

#include <functional>

#include "solvers/linalg/matrix.h"

namespace lowrank {

struct CgLimits {
  double tolerance = 0.1;  // on the preconditioned residual's norm, relative to where it began
  int max_iterations = 200;
};

struct CgReport {
  int iterations = 0;
  double decrease = 0;  // of x^T A x - 2 b^T x, from zero
};

// The vectors of preconditioned CG for A x = b, so that their layout and precision are the implementer's
// choice.
class CgVectors {
 public:
  virtual ~CgVectors() = default;

  // x = 0, r = b, p = z = M r. Returns r.z.
  virtual double Begin() = 0;
  // q = A p. Returns p.q.
  virtual double Apply() = 0;
  // x += alpha p, r -= alpha q, z = M r. Returns r.z.
  virtual double Advance(double alpha) = 0;
  // p = z + beta p.
  virtual void Redirect(double beta) = 0;
};

// A may be singular if b is in its range.
CgReport ConjugateGradient(CgVectors& vectors, const CgLimits& limits);

using MatrixFunction = std::function<void(const Matrix& in, Matrix& out)>;

// The same for unknowns arranged as a matrix. `precondition` applies M and may be empty.
CgReport ConjugateGradient(const MatrixFunction& apply, const MatrixFunction& precondition, const Matrix& b,
                           const CgLimits& limits, Matrix& x);

}  // namespace lowrank
