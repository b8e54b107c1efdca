// The set that the unknown lies in.
//
// Methods work on real factors only. A general matrix is left right^T, and a positive semidefinite one is
// left left^T. A complex matrix is always positive semidefinite: its factor is stored as the real part above
// the imaginary part, which makes every measurement a real quadratic form in that taller factor.
#pragma once

#include "lowrank/factors.h"
#include "solvers/linalg/matrix.h"

namespace lowrank {

struct Geometry {
  Index rows = 0;  // of the left factor as stored, so twice the dimension if complex
  Index cols = 0;
  bool psd = false;
  bool complex = false;

  // Points, steps and gradients are one matrix: left above right, or left alone if psd.
  [[nodiscard]] Index stacked_rows() const { return psd ? rows : rows + cols; }
  [[nodiscard]] MatrixView Left(const Matrix& stacked) const { return stacked.topRows(rows); }
  [[nodiscard]] MatrixView Right(const Matrix& stacked) const { return stacked.bottomRows(cols); }
  [[nodiscard]] Matrix Stack(const MatrixView& left, const MatrixView& right) const;

  [[nodiscard]] Index max_rank() const;
  [[nodiscard]] double DegreesOfFreedom(Index rank) const;
  // The largest rank with no more degrees of freedom than this many measurements; it may be zero.
  [[nodiscard]] Index IdentifiableRank(Index measurements) const;

  [[nodiscard]] LowRank Zero() const;

  // The stacked factors u sqrt(s) and v sqrt(s).
  [[nodiscard]] Matrix Balanced(const LowRank& x) const;

  // The SVD of the matrix that stacked factors stand for.
  [[nodiscard]] LowRank Decompose(Team& team, const Matrix& stacked) const;

  // |a - b|, blind to the phase of complex factors.
  [[nodiscard]] double Distance(Team& team, const LowRank& a, const LowRank& b) const;

  // To and from the public form, in which the matrix is `scale` times larger.
  [[nodiscard]] Factors Export(const LowRank& x, double scale) const;
  [[nodiscard]] LowRank Import(Team& team, const Factors& factors, double scale) const;
};

// i times a complex factor.
Matrix TimesI(const MatrixView& factor);

}  // namespace lowrank
