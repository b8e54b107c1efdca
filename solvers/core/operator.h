// A measurement model, as methods see it: a linear map A from matrices to vectors, reached through factors.
//
// The measurements may be one shard of a larger set. Vectors of measurements then hold this shard's alone,
// while whatever is factor-sized or smaller (gain, coverage, adjoint products) is the whole set's. Methods
// need not know, if they take sums, counts and quantiles over measurements through totals.h.
#pragma once

#include <memory>
#include <span>

#include "solvers/core/context.h"
#include "solvers/core/geometry.h"
#include "solvers/core/jacobian.h"
#include "solvers/linalg/linear_map.h"

namespace lowrank {

class Operator {
 public:
  Operator(Context& context, const Geometry& geometry, Index size)
      : context_(context), geometry_(geometry), size_(size) {}
  virtual ~Operator() = default;

  [[nodiscard]] Context& context() const { return context_; }
  [[nodiscard]] const Geometry& geometry() const { return geometry_; }
  // The number of measurements here, and in all shards together.
  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] virtual Index total_size() const { return size_; }

  // Replaces each number by its sum over the shards, which all call this at the same point.
  virtual void Total(std::span<double> /*numbers*/) const {}

  // |A(X)|^2 / |X|^2 for a typical low-rank X of zero trace, so that A*(y) / gain estimates X.
  [[nodiscard]] virtual double gain() const = 0;

  // The mean measurement of z z^H for a typical unit z. It is positive for intensities, which are never
  // negative, and zero for every other model.
  [[nodiscard]] virtual double trace_gain() const { return 0; }

  // For each stacked row, the weight of the measurements that bear on it: about one on average, for null
  // weights. Empty if they bear on every row alike.
  virtual Vector Coverage(const Vector* /*weights*/) { return {}; }

  // out = A(left right^T); in a psd geometry, A of that matrix's symmetric part. Any number of columns.
  virtual void Apply(const MatrixView& left, const MatrixView& right, Vector& out) = 0;

  // The matrix A*(values), symmetric in a psd geometry. It may refer to `values` and to this operator.
  virtual LinearMap Adjoint(const Vector& values) = 0;
  // The same to three digits or better, where that is faster.
  virtual LinearMap RoughAdjoint(const Vector& values) { return Adjoint(values); }

  // A derivative, not yet placed at any point. It may refer to this operator.
  virtual std::unique_ptr<Jacobian> NewJacobian() = 0;

 private:
  Context& context_;
  Geometry geometry_;
  Index size_;
};

}  // namespace lowrank
