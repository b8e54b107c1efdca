#include "solvers/methods/auto/auto.h"

#include "solvers/methods/auto/completion.h"

namespace lowrank {

MethodEntry AutoEntry() {
  return {.info = {.name = "auto",
                   .summary = "Damped Gauss-Newton that grows the rank; nothing to tune",
                   .source = "",
                   .models = {Model::kEntries},
                   .losses = {Loss::kL2},
                   .needs_rank = false,
                   .default_max_iterations = 1000},
          .create = NewCompletion};
}

}  // namespace lowrank
