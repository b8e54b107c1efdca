#include "solvers/tables/column_moments.h"

#include <algorithm>
#include <cmath>

namespace lowrank::tables {

Vector ColumnMoments::Counts() const {
  return Vector::NullaryExpr(std::ssize(sums_), [&](Index col) { return sums_[col].count; });
}

Vector ColumnMoments::Means() const {
  return Vector::NullaryExpr(std::ssize(sums_), [&](Index col) { return sums_[col].mean(); });
}

double ColumnMoments::OverallMean() const { return Counts().dot(Means()) / Counts().sum(); }

bool ColumnMoments::LevelsDiffer() const {
  const double overall = OverallMean();
  double between = 0;
  double within = 0;
  for (const Sums& sums : sums_) {
    between += sums.count * std::pow(sums.mean() - overall, 2);
    within += sums.squares();
  }
  return between > 3 * within;
}

// Empirical Bayes on the logarithms of the deviations.
Vector ColumnMoments::Scales() const {
  const Index cols = std::ssize(sums_);
  Vector logs = Vector::Zero(cols);
  Vector freedom = Vector::Zero(cols);
  for (Index col = 0; col < cols; ++col) {
    if (sums_[col].squares() <= 0) continue;
    freedom(col) = sums_[col].count - 1;
    logs(col) = std::log(sums_[col].squares() / freedom(col)) / 2;
  }
  if (freedom.sum() == 0) return Vector::Ones(cols);

  // A logarithm's sampling variance is taken as 1 / freedom: twice the Gaussian's, for heavier tails.
  const double typical = freedom.dot(logs) / freedom.sum();
  const auto varying = static_cast<double>((freedom.array() > 0).count());
  const double excess = freedom.dot((logs.array() - typical).square().matrix()) - varying;
  const double between = std::max(excess / freedom.sum(), 0.0);
  Vector scales = Vector::Constant(cols, std::exp(typical));
  for (Index col = 0; col < cols; ++col) {
    if (freedom(col) == 0) continue;
    const double chance = 3 / std::sqrt(freedom(col));
    const double pull = (typical - logs(col)) / (1 + between * freedom(col));
    scales(col) = std::exp(logs(col) + std::clamp(pull, -chance, chance));
  }
  return scales;
}

ColumnMoments MomentsOf(const Lines& rows) {
  ColumnMoments moments(rows.length);
  rows.ForEach([&](Index, Index col, double value) { moments.Add(col, value); });
  return moments;
}

}  // namespace lowrank::tables
