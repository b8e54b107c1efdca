#include "solvers/methods/shared/proximal.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "solvers/operators/sparse_pattern.h"

namespace lowrank {
namespace {

struct Excess {
  Vector sums, counts;
};

// For each column, the magnitudes above its threshold.
Excess Above(const Problem& problem, const Vector& v, const Vector& thresholds) {
  const std::int32_t* const column = problem.pattern().by_row.index.data();
  Excess excess{Vector::Zero(thresholds.size()), Vector::Zero(thresholds.size())};
  for (Index k = 0; k < v.size(); ++k) {
    const double above = std::abs(v(k)) > thresholds(column[k]) ? 1 : 0;
    excess.sums(column[k]) += above * std::abs(v(k));
    excess.counts(column[k]) += above;
  }
  return excess;
}

}  // namespace

void ShrinkEntries(Vector& v, double weight) { v -= v.cwiseMin(weight).cwiseMax(-weight); }

double NormShrinkage(double norm, double weight) { return norm > weight ? 1 - weight / norm : 0; }

// Here and below a threshold is found by Newton's method on a convex, piecewise linear equation, so it rises
// to the exact root in a few steps.
void ShrinkRows(Matrix& v, double weight) {
  const Eigen::ArrayXd norms = v.rowwise().norm();
  double threshold = 0;
  while (true) {
    const auto above = norms > threshold;
    const double next = above.select(norms, 0).sum() / (1 / weight + static_cast<double>(above.count()));
    if (std::isnan(next) || next <= threshold) break;
    threshold = next;
  }
  for (Index i = 0; i < v.rows(); ++i) v.row(i) *= NormShrinkage(norms(i), threshold);
}

Vector ColumnMagnitudes(const Problem& problem, const Vector& v) {
  return Above(problem, v, Vector::Zero(problem.geometry().cols)).sums;
}

void ProjectColumns(const Problem& problem, const Vector& bounds, Vector& v) {
  Vector thresholds = Vector::Zero(bounds.size());
  while (true) {
    problem.op->context().team.Poll();
    const Excess excess = Above(problem, v, thresholds);
    const Vector next = (excess.sums - bounds).cwiseQuotient(excess.counts.cwiseMax(1));
    if (!(next.array() > thresholds.array()).any()) break;
    thresholds = thresholds.cwiseMax(next);
  }
  const std::int32_t* const column = problem.pattern().by_row.index.data();
  for (Index k = 0; k < v.size(); ++k)
    v(k) -= std::clamp(v(k), -thresholds(column[k]), thresholds(column[k]));
}

}  // namespace lowrank
