// Estimates read off the leading singular vectors of the adjoint.
#pragma once

#include "lowrank/settings.h"
#include "solvers/core/problem.h"
#include "solvers/linalg/truncated_svd.h"

namespace lowrank {

// The nearest matrix of this rank to `map` in the operator's geometry. If that is psd, `map` is symmetric
// (the real form of a Hermitian matrix, if complex) and its negative eigenvalues become zero.
LowRank LeadingPart(const Operator& op, const LinearMap& map, Index rank, const KrylovOptions& options = {});

// A cold start of this rank, scaled to the data, with positive singular values. Any loss but l2 expects
// outliers. The rank is lower only if the data shows nothing more.
LowRank SpectralStart(const Problem& problem, Index rank, Loss loss);

// How many components to draw from a residual.
struct Wanted {
  Index least = 1;
  Index most = 1;  // those beyond the least must stand clear of the noise
  bool robust = false;
};

// Appends to x the leading components of its residual y - A(x), scaled to fit that residual, and leaves
// `jacobian` at the new bases if it adds any. The new singular values may exceed the old. Returns how far the
// first stood above what noise alone would give, as a ratio.
double Extend(const Problem& problem, const Vector& residual, const Wanted& wanted, Jacobian& jacobian,
              LowRank& x);

// How many of these falling singular values to take, where noise alone would reach `edge`.
Index ComponentsToTake(const Vector& values, double edge, const Wanted& wanted);

// The largest singular value of A*(e) / gain, for independent noise e of unit variance.
double NoiseEdge(const Operator& op);

}  // namespace lowrank
