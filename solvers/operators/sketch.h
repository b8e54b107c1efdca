// A Jacobian written out: a row for each measurement, over steps flattened by rows.
#pragma once

#include <optional>

#include "solvers/operators/row_sweep.h"

namespace lowrank {

// Held in single precision, and on request in double too. Products that are not `rough` need the latter.
class Sketch {
 public:
  static double Bytes(double count, double length) {
    return count * length * (sizeof(double) + sizeof(float));
  }

  explicit Sketch(Team& team) : team_(team) {}

  // Every row must then be set, on any thread.
  void Resize(Index count, Index length, bool exact);
  void Set(Index k, const double* row);

  void Forward(const Matrix& step, bool rough, Vector& out);
  // `out` must have a step's shape.
  void Backward(const Vector& values, bool rough, Matrix& out);
  // out = J^T diag(weights) J step. Null weights are all ones.
  void Normal(const Matrix& step, const Vector* weights, bool rough, Matrix& out);
  // J^T diag(weights) J.
  [[nodiscard]] Matrix Gram(const Vector* weights) const;

 private:
  void Run(bool rough, const Matrix* step, const RowVisitor& visit, Matrix* out);

  Team& team_;
  Index count_ = 0;
  Index length_ = 0;
  kernels::Buffer<double> values_;
  NarrowRows<float> narrow_;
  std::optional<RowSweep<double>> exact_;
  std::optional<RowSweep<float>> rough_;
  Matrix flat_;
};

// Visitors for sweeps with one number for each measurement. Null weights are all ones.
RowVisitor ReadFrom(const Vector& values);
RowVisitor WriteTo(Vector& values);
RowVisitor WeighBy(const Vector* weights);

}  // namespace lowrank
