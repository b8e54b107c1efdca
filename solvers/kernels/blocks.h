// The small symmetric systems of a sparse pattern's lines. Each call runs on one thread.
// Rows and factors are as sparse.h says.
#pragma once

#include <cstdint>

#include "solvers/kernels/sparse.h"

namespace lowrank::kernels {

// The largest rank that these kernels take.
constexpr int kMostBlockRank = 64;

// Shards make a block in two stages, and add up their sums in between.
enum class BlockStage : std::uint8_t {
  kWhole,
  kSum,     // leaves the plain sum in the block
  kInvert,  // takes the sum from the block, and reads no entry
};

template <typename T>
struct BlockSpec {
  int rank = 0;
  const T* weights = nullptr;  // by entry; null for all ones
  T inflation = 1;             // multiplies the diagonal
  const T* shift = nullptr;    // is then added to it; positive
  BlockStage stage = BlockStage::kWhole;
};

template <typename T>
struct BlockKernels {
  // Block i = the inverse of the sum of weights_e R_j R_j^T over row i, with its diagonal adjusted as `spec`
  // says. A block is rank x rank with no padding. Returns the largest product of a diagonal element with
  // its inverse's, which is by about how much rounding errors were amplified.
  T (*invert)(const SparseRows& rows, const BlockSpec<T>& spec, const T* right, T* blocks);

  // out_i = block i times in_i for `count` rows. Reads up to PaddedWidth(rank) values past the last block.
  void (*multiply)(std::int64_t count, int rank, const T* blocks, const T* in, T* out);
};

// For float and double: the best implementation that this CPU runs, and the plain loops that define it.
template <typename T>
const BlockKernels<T>& Blocks();
template <typename T>
const BlockKernels<T>& BlocksReference();

}  // namespace lowrank::kernels
