#pragma once

#include "solvers/linalg/dense.h"
#include "solvers/linalg/truncated_svd.h"

namespace lowrank {

// The min(count, rows) algebraically largest eigenpairs of a symmetric map, by the locally optimal block
// conjugate gradient method. A step is one product with the map. Memory is O(count rows).
EigenPairs TopEigen(Team& team, const LinearMap& map, Index count, const KrylovOptions& options,
                    Random& random);

}  // namespace lowrank
