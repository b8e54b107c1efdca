// Synthetic tables with a known truth.
#pragma once

#include <cmath>
#include <cstdint>
#include <functional>
#include <random>
#include <string_view>
#include <vector>

#include "lowrank/solve.h"

namespace lowrank::tables {

struct TableSpec {
  int rows = 0;
  int cols = 0;
  int rank = 0;
  double share = 0.5;  // of the cells that are observed
  double noise = 0;    // the signal's deviation is about one
  double mean = 0;
  std::uint64_t seed = 1;
};

struct DrawnTable {
  explicit DrawnTable(const TableSpec& spec) : rows(spec.rows), cols(spec.cols) {
    std::mt19937_64 random(spec.seed);
    std::normal_distribution<double> normal;
    std::bernoulli_distribution seen(spec.share);
    std::vector<double> factors(static_cast<std::size_t>(rows + cols) * spec.rank);
    for (double& value : factors) value = normal(random);
    for (int cell = 0; cell < rows * cols; ++cell) {
      double value = spec.mean;
      for (int k = 0; k < spec.rank; ++k) {
        value += factors[cell / cols * spec.rank + k] * factors[(rows + cell % cols) * spec.rank + k] /
                 std::sqrt(spec.rank);
      }
      truth.push_back(value);
      complete.push_back(value + spec.noise * normal(random));
      given.push_back(seen(random) ? complete.back() : std::nan(""));
    }
  }

  [[nodiscard]] Measurements measurements() const { return DenseEntries{rows, cols, given}; }

  void HideWhere(const std::function<bool(int row, int col)>& hidden) {
    for (int cell = 0; cell < rows * cols; ++cell) {
      if (hidden(cell / cols, cell % cols)) given[cell] = std::nan("");
    }
  }

  void Transform(const std::function<double(int col, double value)>& map) {
    for (std::vector<double>* cells : {&truth, &complete, &given}) {
      for (int cell = 0; cell < rows * cols; ++cell) (*cells)[cell] = map(cell % cols, (*cells)[cell]);
    }
  }

  // The mean of a score over the holes.
  [[nodiscard]] double OverHoles(const std::function<double(int row, int col, int cell)>& score) const {
    double sum = 0;
    double holes = 0;
    for (int cell = 0; cell < rows * cols; ++cell) {
      if (!std::isnan(given[cell])) continue;
      sum += score(cell / cols, cell % cols, cell);
      ++holes;
    }
    return sum / holes;
  }

  // The root mean square error of factors over the holes, against the truth.
  [[nodiscard]] double Error(const Factors& x) const {
    return std::sqrt(
        OverHoles([&](int row, int col, int cell) { return std::pow(At(x, row, col) - truth[cell], 2); }));
  }

  static double At(const Factors& x, int row, int col) {
    double value = 0;
    for (int k = 0; k < x.rank(); ++k) value += x.u[row * x.rank() + k] * x.s[k] * x.v[col * x.rank() + k];
    return value;
  }

  int rows;
  int cols;
  std::vector<double> truth;
  std::vector<double> complete;  // with noise
  std::vector<double> given;     // with holes as well
};

inline bool HasWarning(const Solution& solution, std::string_view code) {
  for (const Warning& warning : solution.warnings) {
    if (warning.code == code) return true;
  }
  return false;
}

inline Settings WithRank(int rank, Goal goal = Goal::kPredict) {
  Settings settings;
  settings.rank = rank;
  settings.goal = goal;
  return settings;
}

}  // namespace lowrank::tables
