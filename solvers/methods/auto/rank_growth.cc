#include "solvers/methods/auto/rank_growth.h"

#include <algorithm>
#include <cmath>

#include "solvers/linalg/dense.h"
#include "solvers/linalg/truncated_svd.h"

namespace lowrank {
namespace {

constexpr double kAboveNoise = 1.1;

struct Equilibrated {
  LinearMap map;
  double noise_edge = 0;  // its largest singular value if the residuals' signs were random
};

// Divides rows and columns by their norms, softened by the mean norm, so that no singular pair sits on one
// heavy line.
Equilibrated Equilibrate(Operator& op, const Vector& residual) {
  const Vector squares = residual.cwiseAbs2();
  const LinearMap sums = op.Adjoint(squares);
  const Vector by_row = sums.times(Matrix::Ones(sums.cols, 1));
  const Vector by_col = sums.transposed_times(Matrix::Ones(sums.rows, 1));
  const Vector rows = (by_row.array() + by_row.mean()).rsqrt();
  const Vector cols = (by_col.array() + by_col.mean()).rsqrt();
  const LinearMap plain = op.Adjoint(residual);
  return {{plain.rows, plain.cols,
           [=](const MatrixView& block) -> Matrix {
             return rows.asDiagonal() * plain.times(cols.asDiagonal() * block);
           },
           [=](const MatrixView& block) -> Matrix {
             return cols.asDiagonal() * plain.transposed_times(rows.asDiagonal() * block);
           }},
          (1 / std::sqrt(by_row.mean()) + 1 / std::sqrt(by_col.mean())) / 2};
}

}  // namespace

Growth GrowRank(const Problem& problem, Fit& fit, Index most) {
  Context& context = problem.op->context();
  const Geometry& geometry = problem.geometry();
  const Equilibrated residual = Equilibrate(*problem.op, fit.residual);
  const LowRank pairs = TruncatedSvd(context.team, residual.map, std::min<Index>(most, 4),
                                     {.tolerance = 1e-2, .max_steps = 6, .extra_vectors = 0}, context.random);
  const Index significant = (pairs.s.array() > kAboveNoise * residual.noise_edge).count();
  const Index added = std::max<Index>(significant, 1);

  // One least-squares length serves all the pairs, which keep their proportions.
  const Vector shares = pairs.s.head(added);
  Vector sampled;
  problem.op->Apply(ScaledColumns(pairs.u.leftCols(added), shares), pairs.v.leftCols(added), sampled);
  const double length = sampled.dot(fit.residual) / sampled.squaredNorm();
  if (!(length > 0) || !std::isfinite(length)) return {};
  fit.residual -= length * sampled;
  fit.residual_norm = fit.residual.norm();

  Matrix stacked(geometry.stacked_rows(), fit.x.rank() + added);
  stacked.leftCols(fit.x.rank()) = geometry.Balanced(fit.x);
  stacked.rightCols(added) =
      geometry.Balanced({pairs.u.leftCols(added), length * shares, pairs.v.leftCols(added)});
  fit.x = geometry.Decompose(context.team, stacked);
  return {added, significant > 0};
}

}  // namespace lowrank
