// Quadratic and bilinear measurements: each probes the matrix with rows of P, P_minus or Q.
#pragma once

#include "lowrank/measurements.h"
#include "solvers/core/problem.h"

namespace lowrank {

// The problem, not yet normalised. Throws InputError as Check does.
Problem Pose(const Quadratic& quadratic, Context& context);
Problem Pose(const Bilinear& bilinear, Context& context);

double ProbesMemory(const Dimensions& dimensions, double rank);

}  // namespace lowrank
