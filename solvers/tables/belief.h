// A Gaussian belief about the factor of one line.
#pragma once

#include "solvers/linalg/matrix.h"

namespace lowrank::tables {

struct Belief {
  Vector mean;
  Matrix root;  // the covariance is root^T root

  // The variance of the factor's product with another.
  [[nodiscard]] double VarianceAlong(const Eigen::Ref<const Vector>& other) const;
};

// What to expect of a further line like these. The weights add up to one.
Belief Population(const Matrix& factors, const Vector& weights);

// The belief after seeing values = crossing * factor + noise, where the noise has these variances.
Belief Updated(const Belief& prior, const Matrix& crossing, const Vector& values, const Vector& variances);

}  // namespace lowrank::tables
