#include "solvers/methods/shared/retraction.h"

#include <limits>

#include "solvers/linalg/dense.h"
#include "solvers/linalg/low_rank.h"
#include "solvers/methods/shared/blocks.h"

namespace lowrank {
namespace {

// X + a V^T + U b^T, written as U core V^T + left V^T + U right^T with left and right orthogonal to U and V:
// RISRO's B, D1 and D2.
struct TangentPoint {
  Matrix core, left, right;
};

TangentPoint Split(Team& team, const Geometry& geometry, const LowRank& x, const Matrix& step) {
  TangentPoint point{{}, geometry.Left(step), geometry.Right(step)};
  const Matrix left_inside = InnerProducts(team, x.u, point.left);
  const Matrix right_inside = InnerProducts(team, x.v, point.right);
  AddProduct(team, -1, x.u, left_inside, point.left);
  AddProduct(team, -1, x.v, right_inside, point.right);
  point.core = left_inside + right_inside.transpose();
  point.core.diagonal() += x.s;
  return point;
}

}  // namespace

// X_U B^+ X_V^T, in the singular bases of B so that small singular values cost no accuracy.
LowRank OrthographicRetraction(Team& team, const Geometry& geometry, const LowRank& x, const Matrix& step) {
  const TangentPoint point = Split(team, geometry, x, step);
  const LowRank core = ThinSvd(point.core);
  const double negligible = core.s(0) * std::numeric_limits<double>::epsilon();
  const Vector inverse = (core.s.array() > negligible).select(core.s.cwiseInverse(), 0);
  Matrix left = Product(team, x.u, ScaledColumns(core.u, core.s));
  Matrix right = Product(team, x.v, ScaledColumns(core.v, core.s.cwiseProduct(inverse)));
  AddProduct(team, 1, point.left, core.v, left);
  AddProduct(team, 1, point.right, ScaledColumns(core.u, inverse), right);
  return SvdOfProduct(team, left, right);
}

// The tangent matrix is U W^T + W U^T with W = U s / 2 + a. Its real form has each complex eigenpair twice.
LowRank SpectralRetraction(Team& team, const Geometry& geometry, const LowRank& x, const Matrix& step) {
  const Index copies = geometry.complex ? 2 : 1;
  const Index width = copies * x.rank();
  const Qr qr = ThinQr(team, Beside(RealFactor(geometry, x.u), RealFactor(geometry, step)));
  const Matrix w = ScaledColumns(qr.r.leftCols(width), x.s.replicate(copies, 1) / 2) + qr.r.rightCols(width);
  const Matrix half = Product(qr.r.leftCols(width), w, Transpose::kSecond);
  const EigenPairs pairs = SymmetricEigen(Matrix(half + half.transpose()));
  const Vector roots = (pairs.values.head(width).cwiseMax(0) / static_cast<double>(copies)).cwiseSqrt();
  const Matrix factor = Product(team, qr.q, ScaledColumns(pairs.vectors.leftCols(width), roots));
  return Truncated(geometry.Decompose(team, factor), x.rank());
}

}  // namespace lowrank
