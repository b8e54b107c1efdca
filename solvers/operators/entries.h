// The entries operator: each measurement is one cell of the matrix.
#pragma once

#include "lowrank/measurements.h"
#include "solvers/core/problem.h"
#include "solvers/operators/packed.h"
#include "solvers/operators/sparse_pattern.h"

namespace lowrank {

class EntriesOperator final : public Operator {
 public:
  EntriesOperator(Context& context, SparsePattern pattern);

  [[nodiscard]] const SparsePattern& pattern() const { return pattern_; }

  [[nodiscard]] double gain() const override;
  void Apply(const MatrixView& left, const MatrixView& right, Vector& out) override;
  LinearMap Adjoint(const Vector& values) override;
  LinearMap RoughAdjoint(const Vector& values) override;
  std::unique_ptr<Jacobian> NewJacobian() override;

  // out = A*(values) right above A*(values)^T left, in one pass.
  void Spread(const Vector& values, const Matrix& stacked, Matrix& out);

 private:
  template <typename T>
  struct Scratch {
    Packed<T> first, second;
    SpreadingPass<T> pass;
  };

  // `scale` times the matrix of `values`, or its transpose, times the block.
  template <typename T>
  Matrix Multiply(Scratch<T>& scratch, const T* values, double scale, const MatrixView& block,
                  bool transposed);

  SparsePattern pattern_;
  Scratch<double> scratch_;
};

// The problem, not yet normalised. Throws InputError as Check does.
Problem Pose(const Entries& entries, Context& context);
Problem Pose(const DenseEntries& dense, Context& context);

double EntriesMemory(const Dimensions& dimensions, double rank);

}  // namespace lowrank
