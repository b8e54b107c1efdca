#pragma once

#include "solvers/linalg/linear_map.h"

namespace lowrank {

// The map left right^T + scale update, which is never formed. The factors may have no columns.
LinearMap LowRankPlus(Team& team, Matrix left, Matrix right, double scale, LinearMap update);

}  // namespace lowrank
