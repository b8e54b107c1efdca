#include "solvers/kernels/blocks.h"

#include <algorithm>
#include <array>
#include <type_traits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solvers/kernels/blocks.cc"
#include <hwy/foreach_target.h>
// highway.h must follow foreach_target.h.
#include <hwy/highway.h>

#include "solvers/kernels/layout-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lowrank::kernels::HWY_NAMESPACE {
namespace {

// Above this, a vector's worth of blocks would not fit the first-level cache.
constexpr int kMostBatchedRank = 32;

template <typename T>
using Square = std::array<T, std::size_t{kMostBlockRank} * kMostBlockRank>;

// One line's entries, and where its Gram matrix goes.
template <typename T>
struct Line {
  const std::int32_t* column;
  const T* weights;
  std::int64_t count;
  std::int64_t readable;  // columns, counting those of the lines that follow
  const T* right;
  std::int64_t width;
  T* gram;  // with rows `width` apart
};

// One vector of each of kRows rows of the Gram matrix, from row `top` and column `first`, and a second vector
// of the last kLongRows. The sums stay in registers.
template <int kMostLanes, int kRows, int kLongRows = 0, typename T>
HWY_NOINLINE void SumTile(const Line<T>& given, std::int64_t top, std::int64_t first) {
  const Line<T> line = given;
  const hn::CappedTag<T, kMostLanes> tag;
  constexpr std::int64_t kLanes = hn::MaxLanes(tag);
  std::array<hn::Vec<decltype(tag)>, kRows + kLongRows> sums;
  HWY_UNROLL(16)
  for (auto& sum : sums) sum = hn::Zero(tag);
  for (std::int64_t e = 0; e < line.count; ++e) {
    // So much arithmetic follows each read that the processor cannot look far enough ahead by itself.
    __builtin_prefetch(line.right + line.column[std::min(e + 96, line.readable - 1)] * line.width + top);
    const T* const row = line.right + line.column[e] * line.width;
    auto piece = hn::Load(tag, row + first);
    auto next = kLongRows > 0 ? hn::Load(tag, row + first + kLanes) : piece;
    if (line.weights != nullptr) {
      piece = hn::Mul(piece, hn::Set(tag, line.weights[e]));
      next = hn::Mul(next, hn::Set(tag, line.weights[e]));
    }
    HWY_UNROLL(12)
    for (int p = 0; p < kRows; ++p) {
      const auto factor = hn::Set(tag, row[top + p]);
      sums[p] = hn::MulAdd(factor, piece, sums[p]);
      if (p >= kRows - kLongRows) sums[p + kLongRows] = hn::MulAdd(factor, next, sums[p + kLongRows]);
    }
  }
  HWY_UNROLL(12)
  for (int p = 0; p < kRows; ++p) {
    T* const out = line.gram + (top + p) * line.width + first;
    hn::Store(sums[p], tag, out);
    if (p >= kRows - kLongRows) hn::Store(sums[p + kLongRows], tag, out + kLanes);
  }
}

template <int kMostLanes, typename T>
HWY_INLINE void SumInTiles(const Line<T>& line, int rank) {
  constexpr int kLanes = hn::MaxLanes(hn::CappedTag<T, kMostLanes>());
  for (int first = 0; first < rank; first += kLanes) {
    for (int top = first / 2 * 2; top < rank; top += 12) {
      const int pairs = (rank - top + 1) / 2;
      if (pairs == 1) SumTile<kLanes, 2>(line, top, first);
      if (pairs == 2) SumTile<kLanes, 4>(line, top, first);
      if (pairs == 3) SumTile<kLanes, 6>(line, top, first);
      if (pairs == 4) SumTile<kLanes, 8>(line, top, first);
      if (pairs == 5) SumTile<kLanes, 10>(line, top, first);
      if (pairs > 5) SumTile<kLanes, 12>(line, top, first);
    }
  }
}

// Fills at least the lower triangle of the line's Gram matrix.
template <typename T>
void Sum(const SparseRows& rows, std::int64_t i, const BlockSpec<T>& spec, const T* right, const T* block,
         T* gram) {
  const int rank = spec.rank;
  const std::int64_t first = rows.start[i];
  const Line<T> line{rows.column + first,
                     spec.weights != nullptr ? spec.weights + first : nullptr,
                     rows.start[i + 1] - first,
                     rows.start[rows.last] - first,
                     right,
                     PaddedWidth(rank),
                     gram};
  if (spec.stage == BlockStage::kInvert) {
    for (std::int64_t p = 0; p < rank; ++p) std::copy_n(block + p * rank, p + 1, gram + p * line.width);
    return;
  }
  if (rank <= 4) return SumInTiles<4>(line, rank);
  if (rank <= 8) return SumInTiles<8>(line, rank);
  // Most of such a triangle lies in its first eight columns.
  if constexpr (hn::MaxLanes(hn::ScalableTag<T>()) >= 8) {
    if (rank <= 10) return SumTile<8, 10, 2>(line, 0, 0);
    if (rank <= 12) return SumTile<8, 12, 4>(line, 0, 0);
  }
  SumInTiles<16>(line, rank);
}

// Rounding can leave a pivot of a nearly singular block below its true lower bound.
template <typename T>
T LeastPivotShare(const BlockSpec<T>& spec) {
  return (spec.inflation - 1) / 2;
}

// Small blocks are inverted side by side, one in each lane, with no shuffles and no waiting on a pivot.
template <typename T>
class Batch {
 public:
  using Tag = hn::ScalableTag<T>;
  static constexpr std::int64_t kLanes = hn::MaxLanes(Tag());

  void Put(std::int64_t lane, int rank, const T* gram) {
    T* to = triangle_.data() + lane;
    for (std::int64_t p = 0; p < rank; ++p, gram += PaddedWidth(rank)) {
      for (std::int64_t q = 0; q <= p; ++q, to += kLanes) *to = gram[q];
    }
  }

  void Take(std::int64_t lane, std::int64_t rank, T* block) const {
    const T* from = triangle_.data() + lane;
    for (std::int64_t p = 0; p < rank; ++p) {
      for (std::int64_t q = 0; q <= p; ++q, from += kLanes)
        block[p * rank + q] = block[q * rank + p] = -*from;
    }
  }

  // Leaves the inverses negated, and returns the largest amplification.
  T Invert(const BlockSpec<T>& spec) {
    const Tag tag;
    std::array<hn::Vec<Tag>, kMostBatchedRank> diagonal;
    for (int p = 0; p < spec.rank; ++p) {
      diagonal[p] =
          hn::MulAdd(hn::Load(tag, At(p, p)), hn::Set(tag, spec.inflation), hn::Set(tag, spec.shift[p]));
      hn::Store(diagonal[p], tag, At(p, p));
    }
    for (int p = 0; p < spec.rank; ++p)
      Sweep(spec.rank, p, hn::Mul(diagonal[p], hn::Set(tag, LeastPivotShare(spec))));
    auto least = hn::Zero(tag);
    for (int p = 0; p < spec.rank; ++p) least = hn::Min(least, hn::Mul(diagonal[p], hn::Load(tag, At(p, p))));
    return -hn::GetLane(hn::MinOfLanes(tag, least));
  }

 private:
  T* At(std::int64_t p, std::int64_t q) {
    return triangle_.data() + (std::max(p, q) * (std::max(p, q) + 1) / 2 + std::min(p, q)) * kLanes;
  }

  // The form of Gauss-Jordan elimination that keeps a matrix symmetric.
  void Sweep(int rank, int pivot, hn::Vec<Tag> least_pivot) {
    const Tag tag;
    std::array<hn::Vec<Tag>, kMostBatchedRank> column;
    for (int p = 0; p < rank; ++p) column[p] = hn::Load(tag, At(p, pivot));
    const auto inverse = hn::Div(hn::Set(tag, 1), hn::Max(column[pivot], least_pivot));
    T* at = triangle_.data();
    for (int p = 0; p < rank; ++p) {
      const auto factor = hn::Mul(column[p], inverse);
      for (int q = 0; q <= p; ++q, at += kLanes)
        hn::Store(hn::NegMulAdd(factor, column[q], hn::Load(tag, at)), tag, at);
    }
    for (int p = 0; p < rank; ++p) hn::Store(hn::Mul(column[p], inverse), tag, At(p, pivot));
    hn::Store(hn::Neg(inverse), tag, At(pivot, pivot));
  }

  HWY_ALIGN std::array<T, kMostBatchedRank*(kMostBatchedRank + 1) / 2 * kLanes> triangle_;
};

template <typename T>
T InvertInBatches(const SparseRows& rows, const BlockSpec<T>& spec, const T* right, T* blocks) {
  const std::int64_t size = std::int64_t{spec.rank} * spec.rank;
  HWY_ALIGN Square<T> gram;  // NOLINT(*-member-init): filled before use
  Batch<T> batch;            // NOLINT(*-member-init)
  T amplification = 0;
  for (std::int64_t first = rows.first; first < rows.last; first += Batch<T>::kLanes) {
    const std::int64_t count = std::min(Batch<T>::kLanes, rows.last - first);
    for (std::int64_t lane = 0; lane < Batch<T>::kLanes; ++lane) {
      // Spare lanes repeat the last line.
      if (lane < count) Sum(rows, first + lane, spec, right, blocks + (first + lane) * size, gram.data());
      batch.Put(lane, spec.rank, gram.data());
    }
    amplification = std::max(amplification, batch.Invert(spec));
    for (std::int64_t lane = 0; lane < count; ++lane)
      batch.Take(lane, spec.rank, blocks + (first + lane) * size);
  }
  return amplification;
}

// Blocks one at a time, with vectors along their rows.
struct InvertEachKernel {
  static constexpr int kMostHeld = 4;

  // Gauss-Jordan elimination in place; a positive definite matrix needs no pivoting.
  template <typename L, typename T>
  static HWY_INLINE void Eliminate(L layout, int rank, T least_pivot_share, const T* diagonal, T* a) {
    const typename L::Tag tag;
    for (int p = 0; p < rank; ++p) {
      const T* pivot_row = a + p * layout.width();
      // Rounding can leave a pivot of a nearly singular block below its true lower bound.
      const auto scale = hn::Set(tag, 1 / std::max(pivot_row[p], least_pivot_share * diagonal[p]));
      std::array<T, kMostBlockRank> column;  // NOLINT(*-member-init): filled before use
      for (int q = 0; q < rank; ++q) column[q] = a[q * layout.width() + p];
      for (std::int64_t v = 0; v * L::kLanes < rank; ++v) {
        const auto at_pivot =
            hn::Eq(hn::Iota(tag, static_cast<T>(v * L::kLanes)), hn::Set(tag, static_cast<T>(p)));
        const auto unit = hn::Mul(hn::IfThenElse(at_pivot, hn::Set(tag, T{1}), L::Load(pivot_row, v)), scale);
        for (int q = 0; q < rank; ++q) {
          T* row = a + q * layout.width();
          L::Store(
              hn::NegMulAdd(hn::Set(tag, column[q]), unit, hn::IfThenZeroElse(at_pivot, L::Load(row, v))),
              row, v);
        }
        L::Store(unit, a + p * layout.width(), v);
      }
    }
  }

  template <typename L, typename T>
  static HWY_NOINLINE T Run(L layout, SparseRows rows, BlockSpec<T> spec, const T* right, T* blocks) {
    const std::int64_t rank = spec.rank;
    const std::int64_t width = layout.width();
    HWY_ALIGN Square<T> gram;  // NOLINT(*-member-init): filled before use
    std::fill_n(gram.data(), rank * width, T{0});
    std::array<T, kMostBlockRank> diagonal{};
    T amplification = 0;
    for (std::int64_t i = rows.first; i < rows.last; ++i) {
      T* const block = blocks + i * rank * rank;
      Sum(rows, i, spec, right, block, gram.data());
      for (std::int64_t p = 0; p < rank; ++p) {
        for (std::int64_t q = 0; q < p; ++q) gram[q * width + p] = gram[p * width + q];
      }
      if (spec.stage != BlockStage::kSum) {
        for (int p = 0; p < rank; ++p) {
          T& entry = gram[p * width + p];
          diagonal[p] = entry = entry * spec.inflation + spec.shift[p];
        }
        Eliminate(layout, spec.rank, LeastPivotShare(spec), diagonal.data(), gram.data());
        for (int p = 0; p < rank; ++p)
          amplification = std::max(amplification, diagonal[p] * gram[p * width + p]);
      }
      for (std::int64_t p = 0; p < rank; ++p) std::copy_n(gram.data() + p * width, rank, block + p * rank);
    }
    return amplification;
  }
};

struct MultiplyBlocksKernel {
  static constexpr int kMostHeld = 4;

  template <typename L, typename T>
  static HWY_NOINLINE void Run(L layout, std::int64_t count, std::int64_t rank, const T* blocks, const T* in,
                               T* out) {
    const typename L::Tag tag;
    for (std::int64_t i = 0; i < count; ++i) {
      for (std::int64_t v = 0, n = layout.vectors(); v < n; ++v) {
        const T* block = blocks + i * rank * rank + v * L::kLanes;
        auto sum = hn::Zero(tag);
        for (std::int64_t p = 0; p < rank; ++p) {
          sum = hn::MulAdd(hn::Set(tag, in[i * layout.width() + p]), hn::LoadU(tag, block + p * rank), sum);
        }
        const auto within = hn::FirstN(tag, std::max<std::int64_t>(rank - v * L::kLanes, 0));
        L::Store(hn::IfThenElseZero(within, sum), out + i * layout.width(), v);
      }
    }
  }
};

// Shards cut the lines differently, yet must all get the same bits, so their lone lines are batched too.
template <typename T>
T Invert(const SparseRows& rows, const BlockSpec<T>& spec, const T* right, T* blocks) {
  const bool lone = spec.stage == BlockStage::kWhole && rows.last - rows.first == 1;
  if (lone || spec.stage == BlockStage::kSum || spec.rank > kMostBatchedRank) {
    return RunAtWidth<InvertEachKernel, T>(PaddedWidth(spec.rank), rows, spec, right, blocks);
  }
  return InvertInBatches(rows, spec, right, blocks);
}

template <typename T>
void Multiply(std::int64_t count, int rank, const T* blocks, const T* in, T* out) {
  RunAtWidth<MultiplyBlocksKernel, T>(PaddedWidth(rank), count, rank, blocks, in, out);
}

template <typename T>
constexpr BlockKernels<T> kKernels = {Invert<T>, Multiply<T>};

const BlockKernels<float>* FloatBlocks() { return &kKernels<float>; }
const BlockKernels<double>* DoubleBlocks() { return &kKernels<double>; }

}  // namespace
}  // namespace lowrank::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lowrank::kernels {

HWY_EXPORT(FloatBlocks);
HWY_EXPORT(DoubleBlocks);

template <typename T>
const BlockKernels<T>& Blocks() {
  if constexpr (std::is_same_v<T, float>) {
    return *HWY_DYNAMIC_DISPATCH(FloatBlocks)();
  } else {
    return *HWY_DYNAMIC_DISPATCH(DoubleBlocks)();
  }
}

template const BlockKernels<float>& Blocks();
template const BlockKernels<double>& Blocks();

}  // namespace lowrank::kernels
#endif
