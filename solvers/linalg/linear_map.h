#pragma once

#include <functional>

#include "solvers/linalg/matrix.h"

namespace lowrank {

// A rows x cols matrix known only by its products with blocks of vectors.
struct LinearMap {
  Index rows = 0;
  Index cols = 0;
  std::function<Matrix(const MatrixView&)> times;
  std::function<Matrix(const MatrixView&)> transposed_times;
};

}  // namespace lowrank
