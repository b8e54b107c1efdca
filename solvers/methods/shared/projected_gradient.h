// Gradient steps on the matrix itself, each followed by a partial SVD that brings its rank back down.
#pragma once

#include "solvers/methods/shared/step_length.h"

namespace lowrank {

// The options that ProjectedGradient reads from a task.
std::vector<OptionInfo> ProjectionOptions();

// One step is X = shrink(Z + step A*(y - A(Z)) / gain), from Z = X + momentum (X - previous X). The line
// search asks that the step's quadratic model lie above the loss.
class ProjectedGradient {
 public:
  struct Rule {
    Index most_rank = 0;
    double penalty = 0;  // on the nuclear norm, beside half the squared residual
    double momentum = 0;
  };

  ProjectedGradient(const Problem& problem, LowRank start, StepLength length, int krylov_steps);
  // From the task's start, or zero.
  explicit ProjectedGradient(const Task& task);

  // Returns false, without moving, if no step length will do.
  bool Step(const Rule& rule);

  // The outcome of the latest step.
  [[nodiscard]] Iterate Report() const;
  // Whether it turned back against the momentum.
  [[nodiscard]] bool overshot() const { return overshot_; }

  [[nodiscard]] const LowRank& x() const { return current_.x; }
  [[nodiscard]] const Vector& residual() const { return current_.residual; }
  [[nodiscard]] double step_size() const { return length_.length(); }

 private:
  struct Point {
    LowRank x;
    Vector residual;
    double residual_norm = 0;
    double moved = 0;  // the distance from the point before
  };

  LowRank Shrink(const LinearMap& map, double threshold, Index most_rank);

  const Problem& problem_;
  Operator& op_;
  StepLength length_;
  const int krylov_steps_;
  Point current_, previous_;
  Matrix subspace_;  // where the next partial SVD begins
  double gradient_norm_ = 0;
  bool overshot_ = false;
};

}  // namespace lowrank
