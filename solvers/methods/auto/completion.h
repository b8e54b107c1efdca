// `auto` on exact or nearly exact entries: damped Gauss-Newton that grows the rank from zero.
#pragma once

#include "solvers/core/method.h"

namespace lowrank {

std::unique_ptr<Method> NewCompletion(Task task);

}  // namespace lowrank
