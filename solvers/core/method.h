// An algorithm, as the iteration loop sees it. Stopping, cancellation, progress and checkpoints are the
// loop's.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "lowrank/catalog.h"
#include "lowrank/settings.h"
#include "lowrank/solution.h"
#include "solvers/core/problem.h"

namespace lowrank {

// What a method is made from. The references outlive it.
struct Task {
  const Problem& problem;
  const Settings& settings;  // resolved: options with a fixed default are present
  Context& context;
  std::optional<LowRank> start = std::nullopt;  // the user's or a checkpoint's, of any rank from 1
  int iterations_done = 0;                      // before a checkpoint
  Figures state = {};                           // from State(), when resuming
};

// The outcome of one step. Numbers are in the problem's normalised units unless marked.
struct Iterate {
  LowRank estimate;
  double residual_norm = 0;  // |y - A(estimate)|
  double gradient_norm = 0;
  int inner_iterations = 0;
  std::optional<double> objective = std::nullopt;  // in the data's units; unset: half the squared residual
  std::optional<double> merit = std::nullopt;      // what the best iterate has least of; unset: the objective
  std::optional<double> step_norm =
      std::nullopt;      // |estimate - previous estimate|; unset: the loop computes it
  Figures figures = {};  // in the data's units
  // False while a small residual or step says nothing about convergence, as when the rank is still growing.
  bool may_converge = true;
  // Set if the method has finished by its own test: kStationary, kStalled or kDiverged, and a sentence on
  // why.
  std::optional<Termination> verdict = std::nullopt;
  std::string detail = {};
};

class Method {
 public:
  virtual ~Method() = default;

  // One outer iteration. It may be cut short by Interrupted, after which only Conclude is called.
  virtual Iterate Step() = 0;

  // How many iterations without a better merit count as a stall.
  [[nodiscard]] virtual int patience() const { return 50; }

  // What resuming needs beyond the latest estimate.
  [[nodiscard]] virtual Figures State() const { return {}; }

  // Adds an explanation, warnings, outliers or a model to the solution, and may amend the chosen estimate.
  // It cannot be interrupted, so it costs a few passes at most.
  virtual void Conclude(LowRank& /*estimate*/, Solution& /*solution*/) {}
};

// One line of the table in methods/table.cc.
struct MethodEntry {
  SolverInfo info;
  std::unique_ptr<Method> (*create)(Task task) = nullptr;
  // Refuses, by InputError, combinations that `info` cannot express. May be null.
  void (*check)(const Dimensions& dimensions, const Settings& settings) = nullptr;
  // Working memory in bytes beyond a few dozen factors and a few vectors of measurements. May be null.
  double (*extra_memory)(const Dimensions& dimensions, const Settings& settings) = nullptr;
};

const std::vector<MethodEntry>& MethodTable();

// The value of an option; T is bool, std::int64_t, double or std::string, as its OptionInfo says.
template <typename T>
std::optional<T> FindOption(const Settings& settings, std::string_view name) {
  const auto found = settings.options.find(name);
  if (found == settings.options.end()) return std::nullopt;
  return std::get<T>(found->second);
}

// The same for an option with a fixed default.
template <typename T>
T Option(const Settings& settings, const std::string& name) {
  return std::get<T>(settings.options.at(name));
}

}  // namespace lowrank
