// Eigen supplies storage, views and element-wise arithmetic. Products and factorisations go through dense.h:
// Eigen's own are slow to compile and, in a portable build, to run.
#pragma once

#include <Eigen/Core>

#include "solvers/parallel/team.h"

namespace lowrank {

using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Vector = Eigen::VectorXd;
using MatrixView = Eigen::Ref<const Matrix>;
using MatrixSpan = Eigen::Ref<Matrix>;

// u diag(s) v^T, with orthonormal columns and falling s.
struct LowRank {
  Matrix u;
  Vector s;
  Matrix v;

  [[nodiscard]] Index rank() const { return s.size(); }
};

}  // namespace lowrank
