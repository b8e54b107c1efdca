#pragma once

#include "solvers/linalg/conjugate_gradient.h"

namespace lowrank {

class Operator;

// The derivative J of the measurements with respect to the factors, and the least-squares systems built on
// it:
//
//   J(a, b) = A(a right^T + left b^T),   or in a psd geometry   J(a) = A(a left^T + left a^T).
//
// Points and steps are stacked as Geometry says. One object serves a whole solve, so its buffers are reused.
// An operator implements Forward and Backward, and overrides the rest where its structure allows better.
class Jacobian {
 public:
  explicit Jacobian(Operator& op) : op_(op) {}
  virtual ~Jacobian() = default;

  // The rank may change from call to call.
  void MoveTo(Matrix point);
  // To the stacked bases of x, in the memory of the last point.
  void MoveToBases(const LowRank& x);
  [[nodiscard]] const Matrix& point() const { return point_; }

  // out = J step.
  virtual void Forward(const Matrix& step, Vector& out) = 0;
  // out = J^T values.
  virtual void Backward(const Vector& values, Matrix& out) = 0;
  // The same to three digits or better, where that is faster.
  virtual void RoughBackward(const Vector& values, Matrix& out) { Backward(values, out); }

  // out = A(left diag(scales) right^T) at the point. Where an operator is dense, this and the products above
  // share one sweep over it.
  virtual void Evaluate(const Vector& scales, Vector& out);

  // values += J step, to within tightest_fast_tolerance of its size, if that takes no sweep. Returns whether
  // it did.
  virtual bool AddKnownChange(const Matrix& /*step*/, Vector& /*values*/) { return false; }

  // Chooses the system N step = J^T diag(weights) J step + step diag(damping) at the current point. `damping`
  // has a number for each column. Null weights are all ones; others must outlive the system's use.
  void SetNormal(const Vector* weights, Vector damping);

  // out = N step.
  virtual void ApplyNormal(const Matrix& step, Matrix& out);
  // The same to within tightest_fast_tolerance, where that is faster.
  virtual void RoughNormal(const Matrix& step, Matrix& out) { ApplyNormal(step, out); }
  // out = M in, for a positive definite M near the inverse of N. By default, from the factors' Gram matrices.
  virtual void Precondition(const Matrix& in, Matrix& out);
  // Solves N step = rhs by preconditioned CG. A loose tolerance may be met in lower precision.
  virtual CgReport SolveNormal(const Matrix& rhs, const CgLimits& limits, Matrix& step);
  // The tightest tolerance that SolveNormal meets in its lowest precision.
  [[nodiscard]] virtual double tightest_fast_tolerance() const { return 1e-3; }
  // N itself, over steps flattened by rows.
  virtual Matrix NormalMatrix();

 protected:
  // Called when the point or the system has changed, to drop or refresh what was derived from it.
  virtual void OnMove() {}
  virtual void OnNormal() {}

  [[nodiscard]] const Vector* weights() const { return weights_; }
  [[nodiscard]] const Vector& damping() const { return damping_; }

 private:
  // The expected block of N for a row of coverage c is c G + diag(damping), where G comes from the other
  // factor. In `basis` that is (c - 1) diag(values) + identity.
  struct Side {
    Matrix basis;
    Vector values;
  };

  [[nodiscard]] Side Diagonalise(const MatrixView& other_factor, double gain) const;
  void PreconditionSide(const Side& side, Index first, Index count, const Matrix& in, Matrix& out);

  Operator& op_;
  Matrix point_;
  const Vector* weights_ = nullptr;
  Vector damping_;
  Vector values_;
  Side left_, right_;
  Vector coverage_;
  Matrix rotated_;
  bool preconditioner_current_ = false;
};

}  // namespace lowrank
