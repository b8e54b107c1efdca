#include "solvers/methods/auto/exactness.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "solvers/tables/column_moments.h"

namespace lowrank {
namespace {

// With less noise than this share of a column's deviation, shrinkage has nothing to add.
constexpr double kNegligibleNoise = 1e-3;

tables::ColumnMoments MomentsOf(const Problem& problem, const Vector& values) {
  tables::ColumnMoments moments(problem.geometry().cols);
  const std::int32_t* const cols = problem.pattern().by_row.index.data();
  for (Index e = 0; e < values.size(); ++e) moments.Add(cols[e], values(e));
  return moments;
}

// Each column's sum of squared residuals, over its variance.
Vector ColumnMisfits(const Problem& problem, const LowRank& x, const Vector& scales) {
  Vector residual;
  problem.Residual(x, residual);
  Vector squares = Vector::Zero(scales.size());
  const std::int32_t* const cols = problem.pattern().by_row.index.data();
  for (Index e = 0; e < residual.size(); ++e) squares(cols[e]) += std::pow(residual(e) / scales(cols[e]), 2);
  return squares;
}

// A column that is the total of the others makes a table exactly one short of full rank, yet that fills
// only the rows with a single hole.
bool LeavesMuchUndetermined(const SparsePattern& pattern, Index rank) {
  const bool wide = pattern.by_row.lines() < pattern.by_column.lines();
  const SparseLines& lines = wide ? pattern.by_column : pattern.by_row;
  if (3 * rank <= 2 * (wide ? pattern.by_row : pattern.by_column).lines()) return false;
  Index thin = 0;
  for (Index line = 0; line < lines.lines(); ++line)
    thin += lines.count(line) > 0 && lines.count(line) < rank ? 1 : 0;
  return 10 * thin > lines.lines();
}

}  // namespace

Index SpareEntries(const SparsePattern& pattern, Index rank) {
  Index spare = pattern.by_row.entries();
  Index gauge = rank;
  for (const SparseLines* lines : {&pattern.by_row, &pattern.by_column}) {
    Index occupied = 0;
    for (Index line = 0; line < lines->lines(); ++line) {
      spare -= std::min(lines->count(line), rank);
      occupied += lines->count(line) > 0 ? 1 : 0;
    }
    gauge = std::min(gauge, occupied);
  }
  return std::min(spare + gauge * gauge, pattern.by_row.entries());
}

bool IsExactFit(const Problem& problem, const Iterate& fit, double tolerance) {
  const Index rank = fit.estimate.rank();
  const auto spare = static_cast<double>(SpareEntries(problem.pattern(), rank));
  if (spare <= 0 || LeavesMuchUndetermined(problem.pattern(), rank)) return false;
  const tables::ColumnMoments moments = MomentsOf(problem, problem.y);
  const Vector scales = moments.Scales();
  const double noise = std::max(kNegligibleNoise, 10 * tolerance);
  const double allowed = noise * noise * spare / static_cast<double>(problem.y.size());
  if (std::pow(fit.residual_norm / scales.minCoeff(), 2) <= allowed) return true;
  return (ColumnMisfits(problem, fit.estimate, scales).array() <= allowed * moments.Counts().array()).all();
}

double CrossValidatedError(const Problem& problem, const LowRank& x) {
  const auto spare = static_cast<double>(SpareEntries(problem.pattern(), x.rank()));
  if (spare <= 0) return std::numeric_limits<double>::infinity();
  const Vector misfits = ColumnMisfits(problem, x, MomentsOf(problem, problem.y).Scales());
  return std::sqrt(misfits.sum() * static_cast<double>(problem.y.size())) / spare;
}

}  // namespace lowrank
