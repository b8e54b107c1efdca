// A linear model restricted to positive semidefinite matrices.
#pragma once

#include "solvers/core/problem.h"

namespace lowrank {

// The same measurements of a square matrix, in a psd geometry. A measured cell speaks for its mirror image
// too, so one triangle is enough.
Problem RestrictToPsd(Problem general);

}  // namespace lowrank
