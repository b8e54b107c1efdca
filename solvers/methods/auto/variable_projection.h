// Damped variable projection for a plain least-squares fit to entries: the long side's factor is eliminated
// exactly, and Levenberg-Marquardt moves the short side's subspace with a direct solve.
//
// This is the damped "RW2" form that Hong and Fitzgibbon compare in "Secrets of Matrix Factorization".
#pragma once

#include "solvers/tables/cells.h"

namespace lowrank {

class VariableProjection {
 public:
  // `lines` are the long side's and must outlive this. `start` has a row for each place along them.
  VariableProjection(Team& team, const tables::Lines& lines, const Matrix& start);

  // Returns whether a further step could lower the residual.
  bool Step();

  [[nodiscard]] const Matrix& basis() const { return point_.basis; }
  [[nodiscard]] const Matrix& coefficients() const { return point_.coefficients; }
  [[nodiscard]] double squares() const { return point_.squares; }
  [[nodiscard]] int steps() const { return steps_; }

  // Of one step, in rough nanoseconds.
  static double Cost(const Vector& line_counts, Index length, Index rank);

 private:
  struct Point {
    Matrix basis;         // orthonormal
    Matrix coefficients;  // the best for each line
    Matrix descent;       // minus half the gradient in the basis
    double squares = 0;   // of the residual
  };

  [[nodiscard]] Point Evaluate(const Matrix& spanning) const;
  void UpdateCurvature();

  Team& team_;
  const tables::Lines& lines_;
  Point point_;
  double damping_;
  Matrix curvature_, work_;  // lower triangles
  int steps_ = 0;
};

}  // namespace lowrank
