#include "solvers/linalg/truncated_svd.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "solvers/linalg/dense.h"
#include "solvers/linalg/low_rank.h"

namespace lowrank {
namespace {

constexpr int kStepsPerRestart = 6;

LowRank SvdOfSmallMap(const LinearMap& map) {
  if (map.cols <= map.rows) return ThinSvd(map.times(Matrix::Identity(map.cols, map.cols)));
  LowRank svd = ThinSvd(map.transposed_times(Matrix::Identity(map.rows, map.rows)));
  svd.u.swap(svd.v);
  return svd;
}

bool AllConverged(const Vector& values, const Matrix& residuals, double tolerance) {
  const double rounding = 4 * std::numeric_limits<double>::epsilon() * values(0);
  for (Index i = 0; i < residuals.cols(); ++i) {
    if (residuals.col(i).norm() > tolerance * values(i) + rounding) return false;
  }
  return true;
}

struct Cycle {
  LowRank ritz;  // one block's worth
  bool converged = false;
};

// Builds bases U and V with map V = U projected, from the orthonormal block `next`.
Cycle Bidiagonalise(Team& team, const LinearMap& map, Matrix next, Index count, int steps, double tolerance,
                    Random& random) {
  const Index block = next.cols();
  Matrix u(map.rows, block * steps);
  Matrix v(map.cols, block * steps);
  Matrix projected = Matrix::Zero(block * steps, block * steps);
  LowRank small;
  Index size = 0;
  bool converged = false;
  while (!converged) {
    v.middleCols(size, block) = next;
    const Matrix image = map.times(next);
    u.middleCols(size, block) = ExtendBasis(team, u.leftCols(size), image, random);
    projected.block(0, size, size + block, block) = InnerProducts(team, u.leftCols(size + block), image);
    const Matrix back = map.transposed_times(u.middleCols(size, block));
    size += block;
    next = ExtendBasis(team, v.leftCols(size), back, random);

    small = ThinSvd(projected.topLeftCorner(size, size));
    const Matrix residuals = Product(InnerProducts(team, next, back), small.u.bottomLeftCorner(block, count));
    converged = AllConverged(small.s, residuals, tolerance);
    if (size == u.cols()) break;
  }
  return {{Product(team, u.leftCols(size), small.u.leftCols(block)), small.s.head(block),
           Product(team, v.leftCols(size), small.v.leftCols(block))},
          converged};
}

}  // namespace

LowRank TruncatedSvd(Team& team, const LinearMap& map, Index count, const KrylovOptions& options,
                     Random& random) {
  const Index block = count + options.extra_vectors;
  if (count == 0) return {Matrix(map.rows, 0), Vector(), Matrix(map.cols, 0)};
  if (std::min(map.rows, map.cols) <= block * (kStepsPerRestart + 1))
    return Truncated(SvdOfSmallMap(map), count);

  Matrix start = RandomMatrix(map.cols, block, random);
  const Index guesses = std::min(options.start.cols(), block);
  if (guesses > 0) start.leftCols(guesses) = options.start.leftCols(guesses);
  start = ThinQr(team, start).q;
  for (int left = std::max(options.max_steps, 1);; left -= kStepsPerRestart) {
    Cycle cycle = Bidiagonalise(team, map, std::move(start), count, std::min(left, kStepsPerRestart),
                                options.tolerance, random);
    if (cycle.converged || left <= kStepsPerRestart) return Truncated(cycle.ritz, count);
    start = std::move(cycle.ritz.v);
  }
}

// Projecting and normalising twice is enough unless a column lay wholly inside the basis.
Matrix ExtendBasis(Team& team, const MatrixView& basis, Matrix block, Random& random) {
  if (basis.cols() == 0) return ThinQr(team, block).q;
  for (int round = 0;; ++round) {
    AddProduct(team, -1, basis, InnerProducts(team, basis, block), block);
    Qr qr = ThinQr(team, block);
    block = std::move(qr.q);
    if (round == 0) continue;
    Index weakest = 0;
    const double kept = qr.r.diagonal().cwiseAbs().minCoeff(&weakest);
    if (kept > 0.5) return block;
    if (kept < 1e-8) block.col(weakest) = RandomMatrix(block.rows(), 1, random).normalized();
  }
}

}  // namespace lowrank
