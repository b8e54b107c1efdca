// New components for a completion, drawn from its residual.
#pragma once

#include "solvers/methods/auto/damped_step.h"

namespace lowrank {

struct Growth {
  Index added = 0;
  bool significant = false;  // the first of them stood above what noise alone would give
};

// Adds the residual's leading singular pair to the fit, and with it, up to `most` in all, the following pairs
// that stand above the noise. The operator must measure entries.
Growth GrowRank(const Problem& problem, Fit& fit, Index most);

}  // namespace lowrank
