// The solver `auto`, which picks an engine from the problem.
#pragma once

#include "solvers/core/method.h"

namespace lowrank {

MethodEntry AutoEntry();

}  // namespace lowrank
