#include "solvers/methods/auto/exactness.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>
#include <vector>

#include "solvers/core/totals.h"
#include "solvers/operators/sparse_pattern.h"
#include "solvers/tables/column_moments.h"

namespace lowrank {
namespace {

// With less noise than this share of a column's deviation, shrinkage has nothing to add.
constexpr double kNegligibleNoise = 1e-3;

tables::ColumnMoments MomentsOf(const Problem& problem, const Vector& values) {
  Context& context = problem.op->context();
  const Index width = problem.geometry().cols;
  // Each part has moments of its own, which must stay small beside the values.
  const auto parts = static_cast<int>(std::min<Index>(
      context.team.PartsFor(3 * static_cast<double>(values.size())), 1 + values.size() / (16 * width)));
  std::vector<tables::ColumnMoments> moments(parts, tables::ColumnMoments(width));
  const std::int32_t* const cols = problem.pattern().by_row.index.data();
  context.team.ForRanges(parts, values.size(), [&](Range range) {
    for (Index e = range.begin; e < range.end; ++e) moments[range.part].Add(cols[e], values(e));
  });
  for (int part = 1; part < parts; ++part) moments[0].Add(moments[part]);
  moments[0].Pool(context.shards);
  return std::move(moments[0]);
}

// Each column's sum of squared residuals, over its variance.
Vector ColumnMisfits(const Problem& problem, const LowRank& x, const Vector& scales) {
  Vector residual;
  problem.Residual(x, residual);
  Vector squares = Vector::Zero(scales.size());
  const std::int32_t* const cols = problem.pattern().by_row.index.data();
  for (Index e = 0; e < residual.size(); ++e) squares(cols[e]) += std::pow(residual(e) / scales(cols[e]), 2);
  problem.op->Total(std::span(squares.data(), squares.size()));
  return squares;
}

// A column that is the total of the others makes a table exactly one short of full rank, yet that fills
// only the rows with a single hole.
bool LeavesMuchUndetermined(const Problem& problem, Index rank) {
  if (3 * rank <= 2 * problem.geometry().max_rank()) return false;
  const Vector counts = CountsOfLongSide(problem);
  return 10 * (counts.array() > 0 && counts.array() < static_cast<double>(rank)).count() > counts.size();
}

}  // namespace

Vector CountsOfLongSide(const Problem& problem) {
  const bool wide = problem.geometry().rows < problem.geometry().cols;
  return LineCounts(problem.op->context().shards,
                    wide ? problem.pattern().by_column : problem.pattern().by_row);
}

Index SpareEntries(const Problem& problem, Index rank) {
  const Index entries = problem.op->total_size();
  Index spare = entries;
  Index gauge = rank;
  for (const SparseLines* lines : {&problem.pattern().by_row, &problem.pattern().by_column}) {
    const Vector counts = LineCounts(problem.op->context().shards, *lines);
    spare -= static_cast<Index>(counts.cwiseMin(static_cast<double>(rank)).sum());
    gauge = std::min(gauge, (counts.array() > 0).count());
  }
  return std::min(spare + gauge * gauge, entries);
}

bool IsExactFit(const Problem& problem, const Iterate& fit, double tolerance) {
  const Index rank = fit.estimate.rank();
  const auto spare = static_cast<double>(SpareEntries(problem, rank));
  if (spare <= 0 || LeavesMuchUndetermined(problem, rank)) return false;
  const tables::ColumnMoments moments = MomentsOf(problem, problem.y);
  const Vector scales = moments.Scales();
  const double noise = std::max(kNegligibleNoise, 10 * tolerance);
  const double allowed = noise * noise * spare / static_cast<double>(problem.op->total_size());
  if (std::pow(fit.residual_norm / scales.minCoeff(), 2) <= allowed) return true;
  return (ColumnMisfits(problem, fit.estimate, scales).array() <= allowed * moments.Counts().array()).all();
}

double CrossValidatedError(const Problem& problem, const LowRank& x) {
  const auto spare = static_cast<double>(SpareEntries(problem, x.rank()));
  if (spare <= 0) return std::numeric_limits<double>::infinity();
  const Vector misfits = ColumnMisfits(problem, x, MomentsOf(problem, problem.y).Scales());
  return std::sqrt(misfits.sum() * static_cast<double>(problem.op->total_size())) / spare;
}

}  // namespace lowrank
