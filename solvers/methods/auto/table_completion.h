// `auto` on entries with the l2 loss. The engine for exact data runs first. If its fit is not exact, the goal
// decides what follows: a search among starts for the least residual, or among models for the best
// predictions.
#pragma once

#include <memory>

#include "solvers/core/method.h"

namespace lowrank {

// The problem has a pattern, and is not psd. If it is sharded, a warning takes the place of either search.
std::unique_ptr<Method> NewTableCompletion(Task task);

// In bytes, beyond the engine's.
double TableCompletionMemory(const Dimensions& dimensions, const Settings& settings);

}  // namespace lowrank
