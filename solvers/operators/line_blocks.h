// The diagonal of the entries operator's normal equations: a rank x rank block for each row and each column.
#pragma once

#include <vector>

#include "solvers/core/context.h"
#include "solvers/kernels/blocks.h"
#include "solvers/operators/packed.h"
#include "solvers/operators/sparse_pattern.h"

namespace lowrank {

// Holds the blocks' inverses. On a shard of the entries, the blocks are those of all the shards.
template <typename T>
class LineBlocks {
 public:
  // Blocks of a higher rank would outgrow the data, so only their diagonals are kept.
  static bool AreWhole(Index rank) { return rank <= kernels::kMostBlockRank; }

  LineBlocks(Context& context, const SparsePattern& pattern) : context_(context), pattern_(pattern) {}

  // The arguments are as in Jacobian::SetNormal. Each block's diagonal is inflated by the share `jitter`.
  // Returns the relative error that this makes in the worst inverse.
  double Invert(const Packed<T>& point, const Vector* weights, const Vector& damping, double jitter);

  // Sets these rows of `out` to the inverses times those of `in`. Returns in . out on them.
  double Multiply(Range rows, const Packed<T>& in, Packed<T>& out) const;

 private:
  T InvertSide(const SparseLines& lines, const kernels::BlockSpec<T>& spec, const T* others, T* blocks);

  Context& context_;
  const SparsePattern& pattern_;
  std::vector<Index> column_order_;
  kernels::Buffer<T> inverses_;
};

}  // namespace lowrank
