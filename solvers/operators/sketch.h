// A Jacobian written out: a row for each measurement, over steps flattened by rows.
#pragma once

#include <optional>

#include "solvers/operators/row_sweep.h"

namespace lowrank {

// Held in double precision, and again in single for the iterations of CG.
class Sketch {
 public:
  static double Bytes(double count, double length) {
    return count * length * (sizeof(double) + sizeof(float));
  }

  explicit Sketch(Team& team) : team_(team) {}

  // Every row must then be written and finished, on any thread.
  void Resize(Index count, Index length);
  [[nodiscard]] double* row(Index k) { return values_.data() + k * length_; }
  void Finish(Index k) { narrow_.Set(k, row(k), SumOfSquares(row(k), length_)); }

  void Forward(const Matrix& step, Vector& out);
  // `out` must have a step's shape.
  void Backward(const Vector& values, Matrix& out);
  // out = J^T diag(weights) J step. Null weights are all ones.
  void Normal(const Matrix& step, const Vector* weights, bool single, Matrix& out);
  // J^T diag(weights) J.
  [[nodiscard]] Matrix Gram(const Vector* weights) const;

 private:
  const Matrix* Flatten(const Matrix& step);

  Team& team_;
  Index count_ = 0;
  Index length_ = 0;
  kernels::Buffer<double> values_;
  NarrowRows<float> narrow_;
  std::optional<RowSweep<double>> double_;
  std::optional<RowSweep<float>> single_;
  Matrix flat_;
};

// Multiplies each measurement's one number by its weight. Null weights are all ones.
RowVisitor Weigher(const Vector* weights);

}  // namespace lowrank
