// The least residual at one rank on entries whose pattern has false minima, as banded ones do: variable
// projection from random starts, until several of them agree on the best.
#pragma once

#include <memory>

#include "solvers/core/method.h"

namespace lowrank {

// The cost of one step of one start, in rough nanoseconds. It grows as the cube of the short side.
double BestFitStepCost(const Problem& problem, Index rank);

// `task.start`, if it has this rank, is the first start. The search ends once its steps have cost `budget`.
std::unique_ptr<Method> NewBestFit(Task task, Index rank, double budget);

// Whether a checkpoint's state is this method's.
bool IsBestFitState(const Figures& state);

}  // namespace lowrank
