#include "solvers/methods/auto/completion_model.h"

#include <algorithm>
#include <cmath>

namespace lowrank {
namespace {

double Count(const Problem& problem) { return static_cast<double>(problem.op->total_size()); }

double SpareMeasurements(const Problem& problem, const Fit& fit) {
  return Count(problem) - problem.geometry().DegreesOfFreedom(fit.x.rank());
}

// The kurtosis of a Gaussian vector is 3, and at most its length.
bool IsSpiky(const Matrix& vectors, Index column) {
  const auto length = static_cast<double>(vectors.rows());
  return length * vectors.col(column).array().square().square().sum() > std::min(15.0, 0.7 * length);
}

}  // namespace

double NoiseVariance(const Problem& problem, const Fit& fit) {
  return fit.residual_norm * fit.residual_norm /
         std::max(SpareMeasurements(problem, fit), Count(problem) / 10);
}

double NoiseLevel(const Problem& problem, const Fit& fit) {
  const auto lines = static_cast<double>(problem.geometry().stacked_rows());
  return std::sqrt(NoiseVariance(problem, fit) * lines / problem.op->gain());
}

double PredictionError(const Problem& problem, const Fit& fit) {
  const double spare = std::max(SpareMeasurements(problem, fit), 0.5);
  return fit.residual_norm * fit.residual_norm * Count(problem) / (spare * spare);
}

Vector PriorRidge(const Problem& problem, const Fit& fit) {
  const double cells =
      static_cast<double>(problem.geometry().rows) * static_cast<double>(problem.geometry().cols);
  return NoiseVariance(problem, fit) * std::sqrt(cells) *
         fit.x.s.cwiseMax(NoiseLevel(problem, fit)).cwiseInverse();
}

bool IsSpiky(const LowRank& x, Index component) { return IsSpiky(x.u, component) || IsSpiky(x.v, component); }

}  // namespace lowrank
