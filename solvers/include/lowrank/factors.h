#pragma once

#include <cstdint>
#include <vector>

namespace lowrank {

// The matrix U diag(s) V^H. Arrays are row-major; if `complex`, each number of U and V is two doubles.
//
// In a Solution, U and V have orthonormal columns, s falls, and the entry of largest magnitude in each column
// of U is real and positive. A start need only have the right shapes.
struct Factors {
  std::int64_t rows = 0;
  std::int64_t cols = 0;
  bool complex = false;
  std::vector<double> u;  // (rows, rank)
  std::vector<double> s;
  std::vector<double> v;  // (cols, rank)

  [[nodiscard]] int rank() const { return static_cast<int>(s.size()); }
};

}  // namespace lowrank
