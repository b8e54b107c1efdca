#include "solvers/linalg/top_eigen.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace lowrank {
namespace {

// A map no larger than this many blocks is simply formed.
constexpr Index kBlocksInSmallMap = 8;

EigenPairs Leading(const EigenPairs& pairs, Index count) {
  count = std::min(count, pairs.values.size());
  return {pairs.values.head(count), pairs.vectors.leftCols(count)};
}

Matrix Beside(const Matrix& left, const Matrix& right) {
  Matrix both(left.rows(), left.cols() + right.cols());
  both << left, right;
  return both;
}

bool AllConverged(const Vector& values, const Matrix& residuals, Index count, double tolerance) {
  const double rounding = 64 * std::numeric_limits<double>::epsilon() * values.cwiseAbs().maxCoeff();
  for (Index j = 0; j < count; ++j) {
    if (residuals.col(j).norm() > tolerance * std::abs(values(j)) + rounding) return false;
  }
  return true;
}

}  // namespace

// The basis holds the Ritz vectors, their last change and their residuals. It is kept orthonormal, and its
// image follows it through orthogonal combinations alone, so neither drifts.
EigenPairs TopEigen(Team& team, const LinearMap& map, Index count, const KrylovOptions& options,
                    Random& random) {
  const Index block = count + options.extra_vectors;
  if (count == 0) return {Vector(), Matrix(map.rows, 0)};
  if (map.rows <= kBlocksInSmallMap * block) {
    return Leading(SymmetricEigen(map.times(Matrix::Identity(map.rows, map.rows))), count);
  }
  Matrix basis = RandomMatrix(map.rows, block, random);
  const Index guesses = std::min(options.start.cols(), block);
  if (guesses > 0) basis.leftCols(guesses) = options.start.leftCols(guesses);
  basis = ThinQr(team, basis).q;
  Matrix image = map.times(basis);
  for (int step = 0;; ++step) {
    const EigenPairs small = SymmetricEigen(InnerProducts(team, basis, image));
    Matrix kept = small.vectors.leftCols(block);
    if (step > 0) {
      const auto others = small.vectors.rightCols(basis.cols() - block);
      kept = Beside(kept, Product(others, ThinQr(team, Matrix(others.topRows(block).transpose())).q));
    }
    basis = Product(team, basis, kept);
    image = Product(team, image, kept);
    Matrix residuals = image.leftCols(block) - ScaledColumns(basis.leftCols(block), small.values.head(block));
    if (step >= options.max_steps || AllConverged(small.values, residuals, count, options.tolerance)) {
      return Leading({small.values, std::move(basis)}, count);
    }
    const Matrix fresh = ExtendBasis(team, basis, std::move(residuals), random);
    image = Beside(image, map.times(fresh));
    basis = Beside(basis, fresh);
  }
}

}  // namespace lowrank
