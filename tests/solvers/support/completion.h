// Seeded completion problems with a known answer.
#pragma once

#include <cmath>
#include <cstdint>
#include <random>
#include <vector>

#include "lowrank/solve.h"
#include "solvers/linalg/dense.h"

namespace lowrank::testing {

inline Matrix Gaussian(Index rows, Index cols, Random& random) {
  std::normal_distribution<double> normal;
  Matrix a(rows, cols);
  for (Index k = 0; k < a.size(); ++k) a.data()[k] = normal(random);
  return a;
}

inline Matrix Dense(const LowRank& x) { return Product(ScaledColumns(x.u, x.s), x.v, Transpose::kSecond); }

inline Matrix Dense(const Factors& x) {
  return Dense(LowRank{Eigen::Map<const Matrix>(x.u.data(), x.rows, x.rank()),
                       Eigen::Map<const Vector>(x.s.data(), x.rank()),
                       Eigen::Map<const Matrix>(x.v.data(), x.cols, x.rank())});
}

// Singular values fall geometrically from 1 to 1 / condition.
inline LowRank RandomLowRank(Index rows, Index cols, Index rank, double condition, Random& random) {
  Vector s(rank);
  for (Index j = 0; j < rank; ++j) s(j) = std::pow(condition, -j / std::max(rank - 1.0, 1.0));
  return {ThinSvd(Gaussian(rows, rank, random)).u, s, ThinSvd(Gaussian(cols, rank, random)).u};
}

struct CompletionShape {
  Index rows = 80;
  Index cols = 60;
  Index rank = 3;
  double condition = 10;
  double share = 0.4;  // of cells observed
  double noise = 0;    // relative to a typical cell
  std::uint64_t seed = 1;
};

struct Completion {
  explicit Completion(const CompletionShape& shape) {
    Random random(shape.seed + 1000);
    truth = Dense(RandomLowRank(shape.rows, shape.cols, shape.rank, shape.condition, random));
    const Matrix noisy = truth + Gaussian(shape.rows, shape.cols, random) *
                                     (shape.noise * truth.norm() / std::sqrt(truth.size()));
    for (std::int32_t j = 0; j < shape.cols; ++j) {
      for (std::int32_t i = 0; i < shape.rows; ++i) {
        if (random.Uniform() >= shape.share) continue;
        row.push_back(i);
        col.push_back(j);
        value.push_back(noisy(i, j));
      }
    }
  }

  [[nodiscard]] Entries entries() const { return {truth.rows(), truth.cols(), row, col, value}; }
  [[nodiscard]] double Error(const Solution& solution) const {
    return (Dense(solution.factors) - truth).norm() / truth.norm();
  }

  Matrix truth;
  std::vector<std::int32_t> row, col;
  std::vector<double> value;
};

}  // namespace lowrank::testing
