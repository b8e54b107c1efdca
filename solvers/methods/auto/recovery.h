// `auto` on every problem but plain completion: it searches for the rank, and then polishes the best fit.
#pragma once

#include "solvers/core/method.h"

namespace lowrank {

std::unique_ptr<Method> NewRecovery(Task task);

}  // namespace lowrank
