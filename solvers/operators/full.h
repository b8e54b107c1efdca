// Entries of a matrix that is fully or mostly observed: dense products, less what the holes would add.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "solvers/operators/entries.h"
#include "solvers/operators/row_sweep.h"

namespace lowrank {

// Measurements are the observed cells, row by row.
class FullOperator final : public Operator {
 public:
  // `holes` is null if there are none.
  FullOperator(Context& context, Index rows, Index cols, std::unique_ptr<EntriesOperator> holes);

  [[nodiscard]] double gain() const override;
  Vector Coverage(const Vector* weights) override;
  void Apply(const MatrixView& left, const MatrixView& right, Vector& out) override;
  LinearMap Adjoint(const Vector& values) override;
  std::unique_ptr<Jacobian> NewJacobian() override;

  [[nodiscard]] EntriesOperator* holes() const { return holes_.get(); }

  // Gives a block of rows, given memory that it may use for them.
  using Source = std::function<const double*(Range rows, double* scratch)>;

  // With M the matrix that `source` gives: out = M right above M^T left, where a null factor's half is left
  // out. One pass.
  void Multiply(const Source& source, const MatrixView* left, const MatrixView* right, Matrix& out);

  // These rows of A*(values): `values` themselves if there are no holes, and otherwise `scratch`.
  const double* Spread(const Vector& values, Range rows, double* scratch) const;

 private:
  struct Part {
    kernels::Buffer<double> block;
    VectorPanel<double> sums;
  };

  // Calls `task` on blocks of rows that fit the cache. Returns the number of parts.
  int ForBlocks(Index rank, const std::function<void(Part&)>& begin,
                const std::function<void(Range rows, Part&)>& task);
  // Calls task(cell, measurement, length) for each run of observed cells; cells count from the first row.
  void ForRuns(Range rows, const std::function<void(Index, Index, Index)>& task) const;

  std::unique_ptr<EntriesOperator> holes_;
  std::vector<Part> parts_;
  VectorPanel<double> right_;
};

}  // namespace lowrank
