#pragma once

#include "solvers/linalg/linear_map.h"
#include "solvers/linalg/random.h"

namespace lowrank {

struct KrylovOptions {
  double tolerance = 1e-10;  // on each triplet's residual, relative to its own singular value
  int max_steps = 60;        // each is one product with the map and one with its transpose
  Index extra_vectors = 2;   // in a block, beyond those asked for
  Matrix start = {};         // guesses at the leading right vectors; any number of columns
};

// The leading min(count, rows, cols) singular triplets, by restarted block Golub-Kahan bidiagonalisation. The
// map is never squared, so singular values far below the largest keep their accuracy. Memory is O(count (rows
// + cols)).
LowRank TruncatedSvd(Team& team, const LinearMap& map, Index count, const KrylovOptions& options,
                     Random& random);

// As many orthonormal columns as `block` has, orthogonal to `basis`, that together with it span `block`.
// Directions that `block` lacks are drawn at random. Needs basis.cols() + block.cols() <= block.rows().
Matrix ExtendBasis(Team& team, const MatrixView& basis, Matrix block, Random& random);

}  // namespace lowrank
