#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <variant>

#include "lowrank/factors.h"

namespace lowrank {

enum class Goal : std::uint8_t {
  kPredict,  // the best estimate of the unseen truth; the rank is a cap
  kFit,      // the plain minimiser of the loss at the rank; named solvers always do this
};

enum class Loss : std::uint8_t { kL2, kL1, kRobust };

// Options of one solver, checked against its entry in the catalog. A choice is a lower-case string.
using OptionValue = std::variant<bool, std::int64_t, double, std::string>;
using Options = std::map<std::string, OptionValue, std::less<>>;

struct Settings {
  std::string solver = "auto";
  std::optional<int> rank;  // unset: chosen from the data
  Goal goal = Goal::kPredict;
  Loss loss = Loss::kL2;
  bool psd = false;          // X is positive semidefinite; implied by quadratic and diffraction measurements
  double tolerance = 1e-12;  // stop at this relative residual or relative step
  std::optional<int> max_iterations;  // unset: the solver's own default
  std::optional<double> time_limit_seconds;
  // Work is cut into this many parts, so the same input, seed and `threads` give the same bits however busy
  // the pool is. Unset: the size of the pool.
  std::optional<int> threads;
  std::uint64_t seed = 0;
  Options options;
  std::optional<Factors> start;
};

}  // namespace lowrank
