#include "solvers/linalg/low_rank.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "solvers/linalg/dense.h"

namespace lowrank {

LowRank SvdOfProduct(Team& team, const MatrixView& left, const MatrixView& right) {
  const Qr left_qr = ThinQr(team, left);
  const Qr right_qr = ThinQr(team, right);
  LowRank core = ThinSvd(Product(left_qr.r, right_qr.r, Transpose::kSecond));
  return {Product(team, left_qr.q, core.u), std::move(core.s), Product(team, right_qr.q, core.v)};
}

LowRank Truncated(const LowRank& x, Index rank) {
  rank = std::min(rank, x.rank());
  return {x.u.leftCols(rank), x.s.head(rank), x.v.leftCols(rank)};
}

// Splits a's vectors into their parts inside and outside b's subspaces; the blocks are mutually orthogonal.
double Distance(Team& team, const LowRank& a, const LowRank& b) {
  const Matrix u_inside = InnerProducts(team, b.u, a.u);
  const Matrix v_inside = InnerProducts(team, b.v, a.v);
  Matrix u_outside = a.u;
  Matrix v_outside = a.v;
  AddProduct(team, -1, b.u, u_inside, u_outside);
  AddProduct(team, -1, b.v, v_inside, v_outside);

  const Matrix weighted = ScaledColumns(u_inside, a.s);
  Matrix core = Product(weighted, v_inside, Transpose::kSecond);
  core.diagonal() -= b.s;
  return std::sqrt(core.squaredNorm() + ScaledColumns(u_outside, a.s).squaredNorm() +
                   Product(team, v_outside, Matrix(weighted.transpose())).squaredNorm());
}

}  // namespace lowrank
