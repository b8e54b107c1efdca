// The frame of the methods of Charisopoulos, Chen, Davis, Díaz, Ding and Drusvyatskiy: a norm of the
// residual, not squared, over factors whose rows may be bounded.
#pragma once

#include "solvers/methods/shared/factor_method.h"

namespace lowrank {

// The catalog entry that these methods have in common, with `own` options after the shared ones.
SolverInfo CompositeInfo(std::string name, std::string summary, std::vector<OptionInfo> own);

class CompositeMethod : public FactorMethod {
 protected:
  // The start is projected onto the row bound.
  explicit CompositeMethod(const Task& task);

  // The l1 norm under that loss, and otherwise the l2 norm.
  [[nodiscard]] double LossOf(const Vector& residual) const;

  // A subgradient of the loss at fit().
  Matrix Subgradient(Iterate& iterate);

  // Moves fit() to the projection of `factors`, and records the loss there.
  void MoveTo(Matrix factors, Iterate& iterate);
  void RecordLoss(double loss, Iterate& iterate) const;

  [[nodiscard]] bool bounded() const { return row_bound_.has_value(); }
  // Shortens the rows that exceed the bound.
  void Project(Matrix& factors) const;

 private:
  std::optional<double> row_bound_;
};

}  // namespace lowrank
