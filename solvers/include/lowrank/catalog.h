// The solvers on offer, and what each of them takes.
#pragma once

#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "lowrank/measurements.h"
#include "lowrank/settings.h"

namespace lowrank {

enum class OptionType : std::uint8_t { kFlag, kInteger, kReal, kChoice };

struct OptionInfo {
  std::string name;  // snake_case
  OptionType type = OptionType::kReal;
  std::string help;
  std::optional<OptionValue> default_value = std::nullopt;  // unset: derived from the data, as `help` says
  double least = -std::numeric_limits<double>::infinity();  // inclusive bounds on a number
  double most = std::numeric_limits<double>::infinity();
  std::vector<std::string> choices = {};
};

struct SolverInfo {
  std::string name;
  std::string summary;
  std::string source;  // the publication, if any
  std::vector<Model> models;
  std::vector<Loss> losses;
  bool takes_psd = false;
  bool needs_rank = true;
  int default_max_iterations = 0;
  std::vector<OptionInfo> options = {};
  bool shardable = false;  // it runs over a Collective
};

const std::vector<SolverInfo>& Solvers();

}  // namespace lowrank
