// From the tangent space at x back to matrices of its rank. A step is stacked as Geometry says, and stands
// for the matrix x + a V^T + U b^T, or x + a U^H + U a^H in a psd geometry.
#pragma once

#include "solvers/core/geometry.h"

namespace lowrank {

// Keeps the three blocks of the tangent matrix, and completes the fourth. Not for a psd geometry.
LowRank OrthographicRetraction(Team& team, const Geometry& geometry, const LowRank& x, const Matrix& step);

// The leading eigenpairs of the tangent matrix. For a psd geometry.
LowRank SpectralRetraction(Team& team, const Geometry& geometry, const LowRank& x, const Matrix& step);

}  // namespace lowrank
