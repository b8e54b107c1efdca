// The one iteration loop that every method runs under.
#pragma once

#include "lowrank/solve.h"
#include "solvers/core/method.h"

namespace lowrank {

// Iterates until a stopping rule holds. `began` is when the solve would have begun had it never been
// interrupted.
Solution RunMethod(const MethodEntry& entry, Task task, const Execution& execution,
                   Team::Clock::time_point began);

// The termination and its sentence for an interrupted solve.
void RecordInterruption(const Interrupted& interrupted, const Settings& settings, Solution& solution);

}  // namespace lowrank
