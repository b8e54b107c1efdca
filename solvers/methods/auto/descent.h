// The part of `auto` that improves an estimate at its present rank. Recovery decides when the rank changes.
#pragma once

#include <cstdint>
#include <memory>

#include "solvers/core/problem.h"
#include "solvers/core/spectral.h"

namespace lowrank {

// Relative to the data, residuals fall no lower than this.
constexpr double kRoundingError = 4e-16;

constexpr double kCauchyPerMedian = 2;

// The size of a residual e, with c a scale that the descent keeps.
enum class Penalty : std::uint8_t {
  kSquare,  // e^2
  kCauchy,  // c^2 log(1 + e^2 / c^2), with c twice the least median residual so far
  kHuber,   // e^2 up to c and then linear; c falls towards zero, which leaves the l1 loss
};

struct Aim {
  Penalty penalty = Penalty::kSquare;
  bool on_amplitudes = false;  // compare the square roots of intensities, which has fewer false minima
  bool shrink = true;          // add a ridge, which vanishes with the residual
  bool last = false;           // the fixed point is the answer, so the gradient must be exact
};

// The estimate, and how well it fits. Sizes are in the problem's normalised units.
struct Standing {
  LowRank x;
  double residual_norm = 0;  // |y - A(x)|
  double deviation = 0;      // of the residuals that the penalty takes seriously
  double magnitudes = 0;     // the sum of |y - A(x)|
  double loss = 0;           // half the weighted sum of squared residuals
  double scale = 0;          // c
};

struct Stride {
  bool moved = false;
  double promise = 0;  // the fall in the objective that the step's model foresaw, relative to twice the loss
  double length = 0;   // of the change in the estimate, to first order
  double gradient_norm = 0;
  int inner_iterations = 0;
};

class Descent {
 public:
  virtual ~Descent() = default;

  [[nodiscard]] virtual const Standing& standing() const = 0;

  // Starts afresh from x, whose singular values must be positive. A `scale` of zero is found from the data.
  virtual void Begin(LowRank x, const Aim& aim, double scale) = 0;

  // Adds components as Extend does, and returns what it returns.
  virtual double Grow(const Wanted& wanted) = 0;

  // One step, no more accurate than is needed to bring the deviation down to `enough`. It may be left out if
  // it promises less than `worthwhile`. Components that the ridge has extinguished are dropped.
  virtual Stride Step(double enough, double worthwhile) = 0;
};

// Damped, reweighted Gauss-Newton, on any operator.
std::unique_ptr<Descent> NewGaussNewton(const Problem& problem);

// For the Cauchy penalty on a large, fully observed matrix, a much cheaper step. Null for any other problem.
std::unique_ptr<Descent> NewDenseSplit(const Problem& problem);

// The ridge on each component's balanced factors, for residuals of this deviation: the weight that a Gaussian
// prior of the component's own size would have.
Vector Ridge(const Operator& op, const Vector& s, double deviation);

// How many of the singular values have not been driven far below the noise. At least one.
Index LiveComponents(const Operator& op, const Vector& s, double deviation);

}  // namespace lowrank
