#include "solvers/core/problem.h"

#include <cmath>

#include "solvers/linalg/dense.h"

namespace lowrank {

double Problem::Residual(const MatrixView& left, const MatrixView& right, Vector& out) const {
  op->Apply(left, right, out);
  Team& team = op->context().team;
  return std::sqrt(team.SumRanges(team.PartsFor(static_cast<double>(y.size())), y.size(), [&](Range range) {
    auto piece = out.segment(range.begin, range.size());
    piece = y.segment(range.begin, range.size()) - piece;
    return piece.squaredNorm();
  }));
}

double Problem::Residual(const LowRank& x, Vector& out) const {
  if (x.rank() > 0) return Residual(ScaledColumns(x.u, x.s), x.v, out);
  out = y;
  return out.norm();
}

void Problem::Normalise() {
  const double largest = y.cwiseAbs().maxCoeff();
  if (largest == 0) return;
  // The squares of the raw values may overflow or vanish.
  const double typical = largest * std::sqrt((y / largest).squaredNorm() / static_cast<double>(y.size()));
  scale = typical > 0 ? typical : largest;
  y /= scale;
}

}  // namespace lowrank
