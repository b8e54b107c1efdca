// A measurement model, as methods see it: a linear map A from matrices to vectors, reached through factors.
#pragma once

#include <memory>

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
  // The number of measurements.
  [[nodiscard]] Index size() const { return size_; }

  // |A(X)|^2 / |X|^2 for a typical low-rank X, so that A*(y) / gain estimates X.
  [[nodiscard]] virtual double gain() const = 0;

  // out = A(left right^T); in a psd geometry, A of that matrix's symmetric part. Any number of columns.
  virtual void Apply(const MatrixView& left, const MatrixView& right, Vector& out) = 0;

  // The matrix A*(values), symmetric in a psd geometry. It may refer to `values` and to this operator.
  virtual LinearMap Adjoint(const Vector& values) = 0;

  // A derivative, not yet placed at any point. It may refer to this operator.
  virtual std::unique_ptr<Jacobian> NewJacobian() = 0;

 private:
  Context& context_;
  Geometry geometry_;
  Index size_;
};

}  // namespace lowrank
