#include "solvers/methods/auto/auto.h"

#include <utility>

#include "solvers/methods/auto/recovery.h"
#include "solvers/methods/auto/table_completion.h"

namespace lowrank {
namespace {

bool IsPlainCompletion(Model model, const Settings& settings) {
  return model == Model::kEntries && settings.loss == Loss::kL2 && !settings.psd;
}

std::unique_ptr<Method> Create(Task task) {
  if (task.problem.pattern && IsPlainCompletion(Model::kEntries, task.settings)) {
    return NewTableCompletion(std::move(task));
  }
  return NewRecovery(std::move(task));
}

// Recovery keeps more vectors of measurements than the entries operator allows for.
double ExtraMemory(const Dimensions& dimensions, const Settings& settings) {
  constexpr double kVectors = 5;
  if (dimensions.model != Model::kEntries) return 0;
  if (IsPlainCompletion(dimensions.model, settings)) return TableCompletionMemory(dimensions, settings);
  return kVectors * sizeof(double) * static_cast<double>(dimensions.count);
}

}  // namespace

MethodEntry AutoEntry() {
  return {.info = {.name = "auto",
                   .summary = "Damped Gauss-Newton that grows the rank; nothing to tune",
                   .source = "",
                   .models = {Model::kEntries, Model::kSensing, Model::kQuadratic, Model::kBilinear,
                              Model::kDiffraction},
                   .losses = {Loss::kL2, Loss::kL1, Loss::kRobust},
                   .takes_psd = true,
                   .needs_rank = false,
                   .default_max_iterations = 1000,
                   .shardable = true},
          .create = Create,
          .extra_memory = ExtraMemory};
}

}  // namespace lowrank
