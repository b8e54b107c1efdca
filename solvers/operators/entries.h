// The entries operator: each measurement is one cell of the matrix.
#pragma once

#include "lowrank/measurements.h"
#include "solvers/core/problem.h"
#include "solvers/operators/packed.h"
#include "solvers/operators/tiles.h"

namespace lowrank {

class EntriesOperator final : public Operator {
 public:
  EntriesOperator(Context& context, SparsePattern pattern);

  [[nodiscard]] const SparsePattern& pattern() const { return pattern_; }
  [[nodiscard]] const Tiles& tiles() const { return tiles_; }

  [[nodiscard]] double gain() const override;
  // On a shard, that of all the shards.
  Vector Coverage(const Vector* weights) override;
  void Apply(const MatrixView& left, const MatrixView& right, Vector& out) override;
  LinearMap Adjoint(const Vector& values) override;
  LinearMap RoughAdjoint(const Vector& values) override;
  std::unique_ptr<Jacobian> NewJacobian() override;

  // out = A*(values) right above A*(values)^T left, in one pass; in single precision if `rough`.
  void Spread(const Vector& values, const Matrix& stacked, bool rough, Matrix& out);

 private:
  template <typename T>
  struct Scratch {
    Packed<T> first, second;
    SpreadingPass<T> pass;
  };

  // A copy for the passes in single precision, which stands for `scale` times its values.
  struct Narrowed {
    kernels::Buffer<float> values;
    double scale = 1;
  };

  std::shared_ptr<const Narrowed> Narrow(const Vector& values);

  // `scale` times the matrix of `values`, or its transpose, or both, times the block.
  enum class Sides : std::uint8_t { kPlain, kTransposed, kBoth };
  template <typename T>
  void Multiply(Scratch<T>& scratch, const T* values, double scale, const MatrixView& block, Sides sides,
                Matrix& out);
  template <typename T>
  LinearMap AsMap(Scratch<T>& scratch, std::shared_ptr<const T> values, double scale);

  SparsePattern pattern_;
  Tiles tiles_;
  Scratch<double> scratch_;
  Scratch<float> rough_scratch_;
  std::shared_ptr<Narrowed> narrowed_;  // the latest, whose memory is reused once no map refers to it
};

// The problem, not yet normalised. Throws InputError as Check does.
Problem Pose(const Entries& entries, Context& context);
Problem Pose(const DenseEntries& dense, Context& context);

double EntriesMemory(const Dimensions& dimensions, double rank);

}  // namespace lowrank
