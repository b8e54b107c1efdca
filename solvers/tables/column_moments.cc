#include "solvers/tables/column_moments.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace lowrank::tables {

ColumnMoments::Sums ColumnMoments::Sums::About(double other) const {
  const double shift = count > 0 ? origin - other : 0;
  return {count, other, first + count * shift, second + shift * (2 * first + count * shift)};
}

void ColumnMoments::Add(const ColumnMoments& more) {
  for (std::size_t col = 0; col < sums_.size(); ++col) {
    Sums& own = sums_[col];
    const Sums added = own.count > 0 ? more.sums_[col].About(own.origin) : more.sums_[col];
    own = {own.count + added.count, added.origin, own.first + added.first, own.second + added.second};
  }
}

// The shards first move to a common origin, which is again one of the column's values.
void ColumnMoments::Pool(Shards& shards) {
  if (!shards.many()) return;
  std::vector<double> origins;
  origins.reserve(sums_.size());
  for (const Sums& sums : sums_)
    origins.push_back(sums.count > 0 ? sums.origin : std::numeric_limits<double>::lowest());
  shards.Largest(origins);
  std::vector<double> pooled;
  for (std::size_t col = 0; col < sums_.size(); ++col) {
    const auto [count, origin, first, second] = sums_[col].About(origins[col]);
    pooled.insert(pooled.end(), {count, first, second});
  }
  shards.Total(pooled);
  for (std::size_t col = 0; col < sums_.size(); ++col)
    sums_[col] = {pooled[3 * col], origins[col], pooled[3 * col + 1], pooled[3 * col + 2]};
}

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
