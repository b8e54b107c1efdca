// The objective that Gauss-Newton descends, as a function of the fitted values.
#pragma once

#include "solvers/methods/auto/descent.h"

namespace lowrank {

class Misfit {
 public:
  explicit Misfit(const Problem& problem) : problem_(problem) {}

  // A `scale` of zero is found from the data.
  void Begin(const Aim& aim, double scale);

  // The sum of the penalties at these fitted values, under the present scales.
  double Try(const Vector& fitted);

  // Moves to the values last tried: updates the scales, and fills in all of `standing` but its estimate.
  void Accept(const Vector& fitted, Standing& standing);

  // Brings a Huber penalty nearer to l1. Returns false if it is as near as rounding allows.
  bool Sharpen();

  // At the accepted values: the sum of penalties, minus half its derivatives, and the weights of a quadratic
  // model of it (null for all ones).
  [[nodiscard]] double value() const { return value_; }
  [[nodiscard]] const Vector& pull() const { return pull_; }
  [[nodiscard]] const Vector* weights() const { return plain() ? nullptr : &weights_; }

 private:
  [[nodiscard]] bool plain() const { return aim_.penalty == Penalty::kSquare && !aim_.on_amplitudes; }
  [[nodiscard]] double Penalise(Index i, double residual) const;
  [[nodiscard]] double Weight(Index i, double residual) const;
  // The square root of an intensity, smoothed near zero and scaled to slope one at a typical value.
  [[nodiscard]] double Root(Index i, double intensity) const;
  void Rescale(double quantile, Index rank);

  const Problem& problem_;
  Aim aim_;
  double typical_ = 0;  // magnitude of y
  double scale_ = 0;
  Vector local_scales_;  // for each entry, at least scale_; empty if they all equal it
  Vector residual_, pull_, weights_;
  double value_ = 0;
};

}  // namespace lowrank
