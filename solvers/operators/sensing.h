// Dense sensing: y[k] = sum(A[k] * X). A stays where the caller has it.
#pragma once

#include "lowrank/measurements.h"
#include "solvers/core/problem.h"

namespace lowrank {

// The problem, not yet normalised. A's values are checked by the first sweep over it, which throws InputError
// as Check does.
Problem Pose(const Sensing& sensing, Context& context);

double SensingMemory(const Dimensions& dimensions, double rank);

}  // namespace lowrank
