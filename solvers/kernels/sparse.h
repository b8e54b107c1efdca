// The hot loops of the entries operator. Each call runs on one thread over a range of rows.
//
// Factors are packed: row after row, each padded with zeros to PaddedWidth(rank), from a 64-byte boundary.
// Below, e is an entry, i its row and j its column; L_i and R_j are rows of the packed factors.
#pragma once

#include <cstddef>
#include <cstdint>

namespace lowrank::kernels {

// 4, 8 or a multiple of 16, so that a row is a whole number of vectors on every target.
constexpr int PaddedWidth(int rank) {
  if (rank <= 8) return rank <= 4 ? 4 : 8;
  return (rank + 15) / 16 * 16;
}

// The largest rank whose blocks invert_blocks and multiply_blocks take.
constexpr int kMostBlockRank = 64;

// Rows first to last - 1 of a sparse pattern. Row i holds entries begin[i] to end[i] - 1.
struct SparseRows {
  const std::int64_t* begin = nullptr;
  const std::int64_t* end = nullptr;
  const std::int32_t* column = nullptr;
  std::int64_t first = 0;
  std::int64_t last = 0;
};

template <typename T>
struct FactorPair {
  T* left = nullptr;
  T* right = nullptr;
};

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
struct SparseKernels {
  // out_e = L_i . R_j
  void (*sample)(const SparseRows& rows, int width, FactorPair<const T> point, T* out);

  // out.left_i += values_e R_j and out.right_j += values_e L_i. A null half of `out` is skipped.
  void (*spread)(const SparseRows& rows, int width, const T* values, FactorPair<const T> point,
                 FactorPair<T> out);

  // `spread` of the values weights_e (step.left_i . R_j + L_i . step.right_j), which are never stored.
  void (*normal)(const SparseRows& rows, int width, const T* weights, FactorPair<const T> point,
                 FactorPair<const T> step, FactorPair<T> out);

  // Block i = the inverse of the sum of weights_e R_j R_j^T over row i, with its diagonal adjusted as `spec`
  // says. A block is rank x rank with no padding.
  void (*invert_blocks)(const SparseRows& rows, const BlockSpec<T>& spec, const T* right, T* blocks);

  // out_i = block i times in_i for `count` rows. Reads up to PaddedWidth(rank) values past the last block.
  void (*multiply_blocks)(std::int64_t count, int rank, const T* blocks, const T* in, T* out);

  // y_i += x_i scales, element by element, for `count` rows.
  void (*add_scaled_columns)(std::int64_t count, int width, const T* scales, const T* x, T* y);

  // y = a x + b y, and x . y, on any number of values at any address.
  void (*axpby)(std::int64_t size, T a, const T* x, T b, T* y);
  T (*dot)(std::int64_t size, const T* x, const T* y);
};

// For float and double: the best implementation that this CPU runs, and the plain loops that define it.
template <typename T>
const SparseKernels<T>& Sparse();
template <typename T>
const SparseKernels<T>& SparseReference();

}  // namespace lowrank::kernels
