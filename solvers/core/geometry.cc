#include "solvers/core/geometry.h"

#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>
#include <vector>

#include "solvers/linalg/dense.h"
#include "solvers/linalg/lapack.h"
#include "solvers/linalg/low_rank.h"

namespace lowrank {
namespace {

using Complex = std::complex<double>;

// The eigenvectors and eigenvalues of factor factor^H.
LowRank DecomposeComplex(const Matrix& factor) {
  if (!factor.allFinite()) throw NumericalBreakdown("a complex factor is not finite");
  const int rows = BlasInt(factor.rows() / 2);
  const int cols = BlasInt(factor.cols());
  const int rank = std::min(rows, cols);
  Eigen::MatrixXcd work(rows, cols);
  work.real() = factor.topRows(rows);
  work.imag() = factor.bottomRows(rows);
  Vector values(rank);
  Vector unconverged(rank);
  CheckLapack(LAPACKE_zgesvd(LAPACK_COL_MAJOR, 'O', 'N', rows, cols, work.data(), rows, values.data(),
                             nullptr, 1, nullptr, 1, unconverged.data()),
              "zgesvd");
  Matrix u(factor.rows(), rank);
  u.topRows(rows) = work.leftCols(rank).real();
  u.bottomRows(rows) = work.leftCols(rank).imag();
  return {u, values.cwiseAbs2(), u};
}

// The real matrix [Re X, -Im X; Im X, Re X].
LowRank RealForm(const LowRank& x) {
  Matrix u(x.u.rows(), 2 * x.rank());
  u << x.u, TimesI(x.u);
  return {u, x.s.replicate(2, 1), u};
}

Complex At(const Matrix& factor, bool complex, Index row, Index col) {
  return {factor(row, col), complex ? factor(row + factor.rows() / 2, col) : 0.0};
}

// For each column, the unit number that makes its largest entry real and positive.
std::vector<Complex> CanonicalPhases(const Matrix& factor, bool complex) {
  std::vector<Complex> largest(factor.cols());
  for (Index i = 0; i < factor.rows() / (complex ? 2 : 1); ++i) {
    for (Index j = 0; j < factor.cols(); ++j) {
      const Complex entry = At(factor, complex, i, j);
      if (std::norm(entry) > std::norm(largest[j])) largest[j] = entry;
    }
  }
  for (Complex& entry : largest) entry = entry == 0.0 ? 1.0 : std::conj(entry) / std::abs(entry);
  return largest;
}

std::vector<double> Flatten(const Matrix& factor, bool complex, const std::vector<Complex>& phases) {
  std::vector<double> flat;
  flat.reserve(factor.size());
  for (Index i = 0; i < factor.rows() / (complex ? 2 : 1); ++i) {
    for (Index j = 0; j < factor.cols(); ++j) {
      const Complex entry = At(factor, complex, i, j) * phases[j];
      flat.push_back(entry.real());
      if (complex) flat.push_back(entry.imag());
    }
  }
  return flat;
}

// A real array read into a taller factor leaves the imaginary half zero.
Matrix Unflatten(const std::vector<double>& flat, bool complex, Index rows, Index stored_rows, Index rank) {
  Matrix factor = Matrix::Zero(stored_rows, rank);
  auto next = flat.begin();
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < rank; ++j) {
      factor(i, j) = *next++;
      if (complex) factor(rows + i, j) = *next++;
    }
  }
  return factor;
}

}  // namespace

Matrix Geometry::Stack(const MatrixView& left, const MatrixView& right) const {
  Matrix stacked(stacked_rows(), left.cols());
  stacked.topRows(rows) = left;
  if (!psd) stacked.bottomRows(cols) = right;
  return stacked;
}

Index Geometry::max_rank() const { return std::min(rows, cols) / (complex ? 2 : 1); }

double Geometry::DegreesOfFreedom(Index rank) const {
  const auto k = static_cast<double>(rank);
  const double gauge = psd && !complex ? k * (k - 1) / 2 : k * k;
  return k * static_cast<double>(stacked_rows()) - gauge;
}

Index Geometry::IdentifiableRank(Index measurements) const {
  Index rank = 0;
  while (rank < max_rank() && DegreesOfFreedom(rank + 1) <= static_cast<double>(measurements)) ++rank;
  return rank;
}

LowRank Geometry::Zero() const { return {Matrix(rows, 0), Vector(), Matrix(cols, 0)}; }

Matrix Geometry::Balanced(const LowRank& x) const { return ScaledColumns(Stack(x.u, x.v), x.s.cwiseSqrt()); }

LowRank Geometry::Decompose(Team& team, const Matrix& stacked) const {
  if (stacked.cols() == 0) return Zero();
  if (complex) return DecomposeComplex(stacked);
  if (!psd) return SvdOfProduct(team, Left(stacked), Right(stacked));
  const Qr qr = ThinQr(team, stacked);
  const LowRank core = ThinSvd(qr.r);
  const Matrix u = Product(team, qr.q, core.u);
  return {u, core.s.cwiseAbs2(), u};
}

double Geometry::Distance(Team& team, const LowRank& a, const LowRank& b) const {
  if (!complex) return lowrank::Distance(team, a, b);
  return lowrank::Distance(team, RealForm(a), RealForm(b)) / std::numbers::sqrt2;
}

Factors Geometry::Export(const LowRank& x, double scale) const {
  const std::vector<Complex> phases = CanonicalPhases(x.u, complex);
  const Vector s = x.s * scale;
  const Index parts = complex ? 2 : 1;
  return {.rows = rows / parts,
          .cols = cols / parts,
          .complex = complex,
          .u = Flatten(x.u, complex, phases),
          .s = {s.data(), s.data() + s.size()},
          .v = Flatten(x.v, complex, phases)};
}

LowRank Geometry::Import(Team& team, const Factors& factors, double scale) const {
  const Index rank = factors.rank();
  const Vector s = Eigen::Map<const Vector>(factors.s.data(), rank) / scale;
  const Vector roots = s.cwiseAbs().cwiseSqrt();
  const Matrix left = ScaledColumns(Unflatten(factors.u, factors.complex, factors.rows, rows, rank), roots);
  if (psd) return Decompose(team, left);
  const Matrix v = Unflatten(factors.v, factors.complex, factors.cols, cols, rank);
  return Decompose(team, Stack(left, ScaledColumns(v, roots.cwiseProduct(s.cwiseSign()))));
}

Matrix TimesI(const MatrixView& factor) {
  const Index half = factor.rows() / 2;
  Matrix turned(factor.rows(), factor.cols());
  turned.topRows(half) = -factor.bottomRows(half);
  turned.bottomRows(half) = factor.topRows(half);
  return turned;
}

}  // namespace lowrank
