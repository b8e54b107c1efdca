// Whether a least-squares fit to entries is exact for a reason, and how well it would predict if not.
#pragma once

#include "solvers/core/method.h"

namespace lowrank {

// The number of entries in each row, or in each column if those are more.
Vector CountsOfLongSide(const Problem& problem);

// The entries beyond those that any values could have at this rank.
Index SpareEntries(const Problem& problem, Index rank);

// Whether every column is fitted closely in its own units, by a rank too low to fit just anything.
bool IsExactFit(const Problem& problem, const Iterate& fit, double tolerance);

// The prediction error by generalised cross-validation, each column in its own units. It may be infinite.
double CrossValidatedError(const Problem& problem, const LowRank& x);

}  // namespace lowrank
