#pragma once

#include "solvers/core/geometry.h"

namespace lowrank {

// The columns of a, then those of b.
inline Matrix Beside(const MatrixView& a, const MatrixView& b) {
  Matrix both(a.rows(), a.cols() + b.cols());
  both.leftCols(a.cols()) = a;
  both.rightCols(b.cols()) = b;
  return both;
}

// [factor, i factor] if the geometry is complex, which makes a product of factors the real form of theirs.
inline Matrix RealFactor(const Geometry& geometry, const MatrixView& factor) {
  return geometry.complex ? Beside(factor, TimesI(factor)) : Matrix(factor);
}

}  // namespace lowrank
