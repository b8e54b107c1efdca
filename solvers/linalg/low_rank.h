// Arithmetic on matrices held as factors.
#pragma once

#include "solvers/linalg/matrix.h"

namespace lowrank {

// The SVD of left right^T. Each left vector points along the same column of `left`, not against it, so the
// bases of an iteration move smoothly.
LowRank SvdOfProduct(Team& team, const MatrixView& left, const MatrixView& right);

// The leading `rank` components, or all if there are fewer.
LowRank Truncated(const LowRank& x, Index rank);

// |a - b| in the Frobenius norm, accurate even where the two nearly cancel.
double Distance(Team& team, const LowRank& a, const LowRank& b);

}  // namespace lowrank
