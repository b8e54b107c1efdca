#include "solvers/methods/auto/rank_growth.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "solvers/core/totals.h"
#include "solvers/linalg/dense.h"
#include "solvers/methods/auto/completion_model.h"

namespace lowrank {
namespace {

// The search ends when the block has grown this much, or at this degree.
constexpr double kEmergence = 6;
constexpr int kMostDegree = 16;
// A pair after the first is taken if it stands this far above the noise, and is at least this share of the
// first.
constexpr double kAboveNoise = 1.1;
constexpr double kShareOfFirst = 0.45;

std::pair<Vector, Vector> SquaredLineNorms(Operator& op, const Vector& residual) {
  const Vector squares = residual.cwiseAbs2();
  const LinearMap sums = op.Adjoint(squares);
  return {sums.times(Matrix::Ones(sums.cols, 1)), sums.transposed_times(Matrix::Ones(sums.rows, 1))};
}

// The residual matrix with rows and columns divided by their norms, softened by the mean norm, so that no
// singular pair sits on one heavy line. Noise alone would give it a largest singular value of about one.
class Equilibrated {
 public:
  Equilibrated(Operator& op, const Vector& residual) {
    const auto [by_row, by_col] = SquaredLineNorms(op, residual);
    plain_ = op.RoughAdjoint(residual);
    const double edge = (1 / std::sqrt(by_row.mean()) + 1 / std::sqrt(by_col.mean())) / 2;
    rows_ = (by_row.array() + by_row.mean()).rsqrt() / edge;
    cols_ = (by_col.array() + by_col.mean()).rsqrt();
  }

  [[nodiscard]] Matrix Times(const Matrix& block) const {
    Matrix image = plain_.times(cols_.asDiagonal() * block);
    image = rows_.asDiagonal() * image;
    return image;
  }

  [[nodiscard]] Matrix TransposedTimes(const Matrix& block) const {
    Matrix image = plain_.transposed_times(rows_.asDiagonal() * block);
    image = cols_.asDiagonal() * image;
    return image;
  }

 private:
  LinearMap plain_;
  Vector rows_, cols_;
};

// Chebyshev polynomials of M^T M stay within one on the noise and grow fastest beyond it. That matches
// Lanczos with no orthogonalisation, and the block's growth tells when something has emerged.
LowRank LeadingPairs(Context& context, const Equilibrated& residual, Index cols, Index block) {
  Matrix previous = RandomMatrix(cols, block, context.random);
  const double emerged = kEmergence * previous.norm();
  Matrix current = 2 * residual.TransposedTimes(residual.Times(previous)) - previous;
  for (int degree = 1; degree < kMostDegree && current.norm() < emerged; ++degree) {
    previous = 4 * residual.TransposedTimes(residual.Times(current)) - 2 * current - previous;
    current.swap(previous);
  }
  const Matrix right = ThinQr(context.team, current).q;
  const Qr left = ThinQr(context.team, residual.Times(right));
  LowRank core = ThinSvd(left.r);
  return {Product(context.team, left.q, core.u), std::move(core.s), Product(context.team, right, core.v)};
}

}  // namespace

Index GrowRank(const Problem& problem, Fit& fit, Index least, Index most, Index block) {
  if (fit.residual_norm == 0) return 0;
  Context& context = problem.op->context();
  const Geometry& geometry = problem.geometry();
  const LowRank pairs = LeadingPairs(context, Equilibrated(*problem.op, fit.residual), geometry.cols,
                                     std::min(block, geometry.max_rank()));
  const double threshold = std::max(kAboveNoise, kShareOfFirst * pairs.s(0));
  Index added = least;
  while (added < std::min(most, pairs.rank()) && pairs.s(added) > threshold && !IsSpiky(pairs, added))
    ++added;

  // One least-squares length serves all the pairs, which keep their proportions.
  const Vector shares = pairs.s.head(added);
  Vector sampled;
  problem.op->Apply(ScaledColumns(pairs.u.leftCols(added), shares), pairs.v.leftCols(added), sampled);
  const double length = Dot(*problem.op, sampled, fit.residual) / Dot(*problem.op, sampled, sampled);
  if (length == 0 || !std::isfinite(length)) return 0;
  fit.residual -= length * sampled;
  fit.residual_norm = Norm(*problem.op, fit.residual);

  Matrix stacked(geometry.stacked_rows(), fit.x.rank() + added);
  stacked.leftCols(fit.x.rank()) = geometry.Balanced(fit.x);
  stacked.rightCols(added) = geometry.Balanced({pairs.u.leftCols(added) * std::copysign(1, length),
                                                std::abs(length) * shares, pairs.v.leftCols(added)});
  fit.x = geometry.Decompose(context.team, stacked);
  return added;
}

}  // namespace lowrank
