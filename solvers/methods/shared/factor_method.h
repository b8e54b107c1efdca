// The frame of every method that moves the factors themselves.
#pragma once

#include "solvers/methods/named.h"
#include "solvers/methods/shared/linearisation.h"
#include "solvers/methods/shared/start.h"

namespace lowrank {

class FactorMethod : public StartedMethod {
 public:
  Iterate Step() final {
    Iterate iterate;
    Advance(iterate);
    ++steps_taken_;
    iterate.estimate = geometry().Decompose(team(), fit_.point());
    iterate.residual_norm = fit_.residual_norm();
    return iterate;
  }

  [[nodiscard]] int patience() const override { return kLinearRatePatience; }
  [[nodiscard]] Figures State() const override { return {{"unit", unit_}}; }

 protected:
  // Begins at the balanced factors of the start.
  explicit FactorMethod(const Task& task)
      : StartedMethod(task),
        fit_(op(), problem().y),
        unit_(Saved(task, "unit", start().s(0))),
        steps_taken_(task.iterations_done) {
    fit_.MoveTo(geometry().Balanced(start()));
  }

  // Moves fit(), and fills in all but the estimate and the residual.
  virtual void Advance(Iterate& iterate) = 0;

  [[nodiscard]] Linearisation& fit() { return fit_; }
  [[nodiscard]] const Linearisation& fit() const { return fit_; }
  // The largest singular value of the first estimate: the papers state their steps for a matrix where it
  // is 1.
  [[nodiscard]] double unit() const { return unit_; }
  [[nodiscard]] int steps_taken() const { return steps_taken_; }

 private:
  Linearisation fit_;
  const double unit_;
  int steps_taken_;
};

}  // namespace lowrank
