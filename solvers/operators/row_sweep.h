// Threaded sweeps over dense matrices that have one row for each measurement.
#pragma once

#include <functional>
#include <vector>

#include "solvers/kernels/buffer.h"
#include "solvers/kernels/rows.h"
#include "solvers/linalg/matrix.h"

namespace lowrank {

// Vectors as the row kernels like them: each on a cache-line boundary.
template <typename T>
class VectorPanel {
 public:
  void Clear(Index count, Index length);
  // Becomes `scale` times the rows of `source`.
  void Pack(const MatrixView& source, double scale = 1);
  // target += scale times these vectors.
  void AddTo(MatrixSpan target, double scale = 1) const;

  // From element `offset` of each vector.
  [[nodiscard]] kernels::Strided<T> span(Index offset = 0) { return {values_.data() + offset, stride_}; }
  [[nodiscard]] kernels::Strided<const T> view(Index offset = 0) const {
    return {values_.data() + offset, stride_};
  }

 private:
  kernels::Buffer<T> values_;
  Index stride_ = 0;
};

// Row i is scales[i] times the numbers stored.
template <typename S>
struct RowMatrix {
  kernels::Strided<const S> rows;
  Index length = 0;
  const double* scales = nullptr;  // null for all ones
};

// Takes the products of a run of measurements, a row of numbers for each, and leaves coefficients in their
// place. It is called from several threads at once.
using RowVisitor = std::function<void(Range measurements, double* numbers)>;

// Matrices with equally many rows, side by side. S is double, float or kernels::Half.
template <typename S>
class RowSweep {
 public:
  RowSweep(Team& team, Index count, std::vector<RowMatrix<S>> matrices);

  // In one reading of each matrix A: the products A in^T, then `visit`, then out = coefficients^T A.
  // `in` and `out` have `width` rows as long as the matrices' together, and either may be null. A
  // measurement's numbers are `width` for the first matrix, then `width` for the next.
  void Run(Index width, const Matrix* in, const RowVisitor& visit, Matrix* out);

 private:
  using T = kernels::Working<S>;

  struct Part {
    std::vector<T> working;
    std::vector<double> numbers;
    VectorPanel<T> sums;
    double unit = 0;  // what `sums` counts in; zero while they are empty
    int blocks = 0;   // in `sums`
    Matrix total;
  };

  void Project(Range block, Index width, double unit, Part& part) const;
  void Accumulate(Range block, Index width, Part& part) const;
  void ScaleRows(Range block, Index width, double factor, double* numbers) const;
  void Flush(Part& part) const;

  Team& team_;
  Index count_;
  Index length_ = 0;
  std::vector<RowMatrix<S>> matrices_;
  VectorPanel<T> vectors_;
  std::vector<Part> parts_;
};

// A copy in lower precision, each row scaled into its range.
template <typename S>
class NarrowRows {
 public:
  // The contents are lost.
  void Resize(Index count, Index length);
  // `squares` is the sum of the row's squares, and finite.
  void Set(Index i, const double* row, double squares);

  [[nodiscard]] RowMatrix<S> matrix() const { return {{values_.data(), stride_}, length_, scales_.data()}; }

 private:
  kernels::Buffer<S> values_;
  std::vector<double> scales_;
  Index length_ = 0;
  Index stride_ = 0;
};

double SumOfSquares(const double* values, Index size);

}  // namespace lowrank
