#include "solvers/methods/shared/composite.h"

#include <cmath>
#include <limits>
#include <utility>

#include "solvers/core/totals.h"
#include "solvers/methods/shared/options.h"

namespace lowrank {

SolverInfo CompositeInfo(std::string name, std::string summary, std::vector<OptionInfo> own) {
  own.push_back(RealOption("row_norm_bound", std::nullopt, std::numeric_limits<double>::min(), kNoBound,
                           "A bound on the norm of each row of the factors, in square roots of the matrix's "
                           "units; none if unset"));
  return {.name = std::move(name),
          .summary = std::move(summary),
          .source =
              "Charisopoulos, Chen, Davis, Díaz, Ding and Drusvyatskiy, Low-Rank Matrix Recovery with "
              "Composite Optimization: Good Conditioning and Rapid Convergence",
          .models = EveryModel(),
          .losses = {Loss::kL2, Loss::kL1},
          .takes_psd = true,
          .default_max_iterations = kLinearRateIterations,
          .options = WithStartOptions(std::move(own))};
}

CompositeMethod::CompositeMethod(const Task& task)
    : FactorMethod(task), row_bound_(FindOption<double>(task.settings, "row_norm_bound")) {
  if (!row_bound_) return;
  *row_bound_ /= std::sqrt(problem().scale);
  Iterate unused;
  MoveTo(fit().point(), unused);
}

double CompositeMethod::LossOf(const Vector& residual) const {
  return settings().loss == Loss::kL1 ? SumOfMagnitudes(op(), residual) : Norm(op(), residual);
}

Matrix CompositeMethod::Subgradient(Iterate& iterate) {
  const Vector& residual = fit().residual();
  const double norm = std::max(fit().residual_norm(), std::numeric_limits<double>::min());
  Matrix subgradient =
      settings().loss == Loss::kL1 ? fit().Backward(-residual.cwiseSign()) : fit().Backward(residual / -norm);
  // Reports are in the data's units, and the loss's slope in the matrix has none.
  iterate.gradient_norm = subgradient.norm() / std::sqrt(unit()) / problem().scale;
  return subgradient;
}

void CompositeMethod::MoveTo(Matrix factors, Iterate& iterate) {
  Project(factors);
  fit().MoveTo(std::move(factors));
  RecordLoss(LossOf(fit().residual()), iterate);
}

void CompositeMethod::RecordLoss(double loss, Iterate& iterate) const {
  iterate.merit = loss;
  iterate.objective = loss * problem().scale;
}

void CompositeMethod::Project(Matrix& factors) const {
  if (!row_bound_) return;
  Vector squares = factors.rowwise().squaredNorm();
  if (geometry().complex) {
    const Index half = factors.rows() / 2;
    squares = (squares.head(half) + squares.tail(half)).eval().replicate(2, 1);
  }
  factors.array().colwise() *= (*row_bound_ / squares.array().sqrt()).min(1);
}

}  // namespace lowrank
