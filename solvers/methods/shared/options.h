// Catalog lines for the options of named solvers. Each has a field of its name in options.proto.
#pragma once

#include <cstdint>
#include <limits>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "solvers/core/method.h"

namespace lowrank {

// Bounds are inclusive, so these stand for "positive" and "finite".
constexpr double kTinyOption = 1e-12;
constexpr double kNoBound = std::numeric_limits<double>::infinity();

// An unset default is derived from the problem, as `help` must say.
inline OptionInfo RealOption(std::string name, std::optional<double> fallback, double least, double most,
                             std::string help) {
  return {std::move(name), OptionType::kReal, std::move(help), fallback, least, most};
}

inline OptionInfo CountOption(std::string name, std::optional<std::int64_t> fallback, double least,
                              std::string help) {
  constexpr double kMost = 1e6;
  return {std::move(name), OptionType::kInteger, std::move(help), fallback, least, kMost};
}

inline OptionInfo FlagOption(std::string name, bool fallback, std::string help) {
  return {std::move(name), OptionType::kFlag, std::move(help), fallback};
}

inline OptionInfo ChoiceOption(std::string name, std::optional<std::string> fallback,
                               std::vector<std::string> choices, std::string help) {
  return {std::move(name), OptionType::kChoice, std::move(help), std::move(fallback), -kNoBound,
          kNoBound,        std::move(choices)};
}

inline OptionInfo CgIterationsOption() {
  return CountOption("cg_iterations", 500, 1, "The most conjugate gradient iterations in one solve");
}

inline OptionInfo KrylovStepsOption() {
  return CountOption("krylov_steps", 3, 2, "Block Krylov steps in each partial SVD after the first");
}

inline OptionInfo StepSizeOption(double fallback, std::string help) {
  return RealOption("step_size", fallback, kTinyOption, kNoBound, std::move(help));
}

inline OptionInfo LineSearchOption(bool usual = true) {
  return FlagOption("line_search", usual, "Halve a step until it lowers the objective enough");
}

// The value of a CountOption with a fixed default.
inline int Count(const Settings& settings, const std::string& name) {
  return static_cast<int>(Option<std::int64_t>(settings, name));
}

}  // namespace lowrank
