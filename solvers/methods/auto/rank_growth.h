// New components for a completion, drawn from its residual.
#pragma once

#include "solvers/methods/auto/damped_step.h"

namespace lowrank {

// Adds the residual's leading `least` singular pairs to the fit, and then, up to `most` in all, those that
// stand well above the noise. The search looks at `block` directions at once. Returns how many pairs it
// added. The operator must measure entries.
Index GrowRank(const Problem& problem, Fit& fit, Index least, Index most, Index block);

}  // namespace lowrank
