// New components for a completion, drawn from its residual.
#pragma once

#include "solvers/methods/auto/damped_step.h"

namespace lowrank {

// Adds the residual's leading singular pair to the fit, and with it, up to `most` in all, the following pairs
// that stand well above the noise. The search looks at `block` directions at once. Returns how many pairs it
// added. The operator must measure entries.
Index GrowRank(const Problem& problem, Fit& fit, Index most, Index block);

}  // namespace lowrank
