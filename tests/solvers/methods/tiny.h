// Tiny problems with the operator written out as a matrix, on which each solver's literal dense version runs.
#pragma once

#include <gtest/gtest.h>

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "lowrank/solve.h"
#include "solvers/linalg/dense.h"

namespace lowrank::tiny {

struct Spec {
  Model model = Model::kEntries;
  Index rows = 9;
  Index cols = 7;
  int rank = 2;
  Index count = 50;
  bool psd = false;
  bool complex = false;
  bool symmetrized = false;
  double outliers = 0;  // the share of measurements with a gross error
  double noise = 0;
  double data_scale = 1;      // of the truth
  double operator_scale = 1;  // of the measuring vectors or matrices
};

// A complex factor is its real part above its imaginary part, and a complex matrix is [Re -Im; Im Re].
class Instance {
 public:
  explicit Instance(const Spec& wanted);

  [[nodiscard]] Measurements measurements() const;

  [[nodiscard]] Vector Apply(const Matrix& x) const;
  [[nodiscard]] Matrix Adjoint(const Vector& values) const;
  // The matrix whose columns are Apply(embed(e)) for each rows x cols unit matrix e, by rows.
  [[nodiscard]] Matrix Columns(Index rows, Index cols,
                               const std::function<Matrix(const Matrix&)>& embed) const;

  // Stacked factors are left above right, or left alone if psd.
  [[nodiscard]] Matrix Left(const Matrix& stacked) const;
  [[nodiscard]] Matrix Right(const Matrix& stacked) const;
  [[nodiscard]] Matrix Dense(const Matrix& stacked) const;
  [[nodiscard]] Vector Residual(const Matrix& stacked) const;
  // The derivative of the measurements with respect to the stacked factors, flattened by rows.
  [[nodiscard]] Matrix Derivative(const Matrix& stacked) const;
  // Derivative^T values, shaped like the factors.
  [[nodiscard]] Matrix Pullback(const Matrix& stacked, const Vector& values) const;

  // The operator's own estimates of its scale, which set the units of a solver's steps.
  [[nodiscard]] double Gain() const { return gain_; }
  [[nodiscard]] double TraceGain() const { return trace_gain_; }

  // Settings for a run from `start`.
  [[nodiscard]] Settings Near(const std::string& solver, Options options = {}, Loss loss = Loss::kL2) const;
  // The same from a cold start.
  [[nodiscard]] Settings Cold(const std::string& solver, Options options = {}, Loss loss = Loss::kL2) const;

  // |estimate - truth| / |truth|.
  [[nodiscard]] double Error(const Solution& solution) const;

  // Whether the solver's iterates equal those that successive calls of `literal` return.
  [[nodiscard]] testing::AssertionResult Follows(Settings settings, int iterations,
                                                 const std::function<Matrix()>& literal,
                                                 double tolerance = 1e-9) const;

  Spec spec;
  Matrix a;  // y = a vec(X)
  Vector y;
  std::vector<std::int32_t> row, col;  // of entries, sorted by row
  std::vector<Index> corrupted;
  Matrix truth;  // stacked, balanced factors
  Matrix start;  // the same, a tenth away

 private:
  void DrawOperator(Random& random);
  [[nodiscard]] Factors Export(const Matrix& stacked) const;

  Matrix p_, q_;
  double gain_ = 0;
  double trace_gain_ = 0;
};

Matrix Dense(const Factors& factors);
Matrix Dense(const LowRank& x);
Matrix Times(const Matrix& a, const Matrix& b);
Matrix Transposed(const Matrix& a);
Matrix Inverse(const Matrix& a);
Matrix Identity(Index size);
// Orthonormal columns that complete those of `basis`.
Matrix Complement(const Matrix& basis);
Vector Flat(const Matrix& a);
Matrix Shaped(const Vector& flat, Index rows, Index cols);
// The best approximation of this rank; if `psd`, the best positive semidefinite one.
LowRank Best(const Matrix& x, Index rank, bool psd = false);

}  // namespace lowrank::tiny
