#include "solvers/kernels/sparse.h"

#include <algorithm>
#include <array>
#include <type_traits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solvers/kernels/sparse.cc"
#include <hwy/foreach_target.h>
// highway.h must follow foreach_target.h.
#include <hwy/cache_control.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace lowrank::kernels::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

// A packed row as vectors. If kVectors is not zero their number is fixed, and they live in registers.
template <typename T, int kMostLanes, int kVectors>
struct Layout {
  using Tag = hn::CappedTag<T, kMostLanes>;
  using Vec = hn::Vec<Tag>;
  static constexpr std::int64_t kLanes = hn::MaxLanes(Tag());
  static constexpr int kHeld = kVectors;

  std::int64_t runtime_width;

  [[nodiscard]] HWY_INLINE std::int64_t width() const { return kHeld > 0 ? kHeld * kLanes : runtime_width; }
  [[nodiscard]] HWY_INLINE std::int64_t vectors() const { return width() / kLanes; }
  static HWY_INLINE Vec Load(const T* row, std::int64_t v) { return hn::Load(Tag(), row + v * kLanes); }
  static HWY_INLINE void Store(Vec x, T* row, std::int64_t v) { hn::Store(x, Tag(), row + v * kLanes); }
  static HWY_INLINE void Add(Vec a, Vec b, T* row, std::int64_t v) {
    Store(hn::MulAdd(a, b, Load(row, v)), row, v);
  }
};

template <typename T, int kWidth>
constexpr auto FixedLayout() {
  constexpr int kVectors = kWidth / hn::MaxLanes(hn::CappedTag<T, kWidth>());
  if constexpr (kVectors <= 4) {
    return Layout<T, std::min(kWidth, 16), kVectors>{kWidth};
  } else {
    return Layout<T, 16, 0>{kWidth};
  }
}

template <typename Kernel, typename T, typename... Args>
HWY_INLINE void RunAtWidth(int width, const Args&... args) {
  if (width == 4) return Kernel::Run(FixedLayout<T, 4>(), args...);
  if (width == 8) return Kernel::Run(FixedLayout<T, 8>(), args...);
  if (width == 16) return Kernel::Run(FixedLayout<T, 16>(), args...);
  if (width == 32) return Kernel::Run(FixedLayout<T, 32>(), args...);
  return Kernel::Run(Layout<T, 16, 0>{width}, args...);
}

// The row that a whole run of entries shares: in registers if it fits, else left in memory.
template <typename L, typename T>
class HeldRow {
 public:
  HWY_INLINE explicit HeldRow(T* row) : row_(row) {
    HWY_UNROLL(4)
    for (int v = 0; v < L::kHeld; ++v) held_[v] = L::Load(row, v);
  }

  HWY_INLINE typename L::Vec operator[](std::int64_t v) const {
    if constexpr (L::kHeld > 0) {
      return held_[v];
    } else {
      return L::Load(row_, v);
    }
  }

  HWY_INLINE void Add(typename L::Vec a, typename L::Vec b, std::int64_t v) {
    if constexpr (L::kHeld > 0) {
      held_[v] = hn::MulAdd(a, b, held_[v]);
    } else {
      L::Add(a, b, row_, v);
    }
  }

  HWY_INLINE void WriteBack() {
    HWY_UNROLL(4)
    for (int v = 0; v < L::kHeld; ++v) L::Store(held_[v], row_, v);
  }

 private:
  T* row_;
  std::array<typename L::Vec, L::kHeld> held_;
};

// In a panel of columns each row has a short run of entries, too far from the last for the hardware to
// foresee.
template <typename T>
HWY_INLINE void PrefetchRun(const SparseRows& rows, std::int64_t i, const T* values) {
  constexpr std::int64_t kRowsAhead = 12;
  const std::int64_t ahead = std::min(i + kRowsAhead, rows.last - 1);
  hwy::Prefetch(rows.column + rows.begin[ahead]);
  hwy::Prefetch(rows.column + rows.end[ahead]);
  if (values == nullptr) return;
  hwy::Prefetch(values + rows.begin[ahead]);
  hwy::Prefetch(values + rows.end[ahead]);
}

struct SampleKernel {
  template <typename L, typename T>
  static HWY_NOINLINE void Run(L layout, SparseRows rows, FactorPair<const T> point, T* out) {
    const typename L::Tag tag;
    for (std::int64_t i = rows.first; i < rows.last; ++i) {
      PrefetchRun(rows, i, out);
      const HeldRow<L, const T> left(point.left + i * layout.width());
      for (std::int64_t e = rows.begin[i], end = rows.end[i]; e < end; ++e) {
        const T* right = point.right + rows.column[e] * layout.width();
        auto sum = hn::Mul(left[0], L::Load(right, 0));
        HWY_UNROLL(4)
        for (std::int64_t v = 1, n = layout.vectors(); v < n; ++v)
          sum = hn::MulAdd(left[v], L::Load(right, v), sum);
        out[e] = hn::GetLane(hn::SumOfLanes(tag, sum));
      }
    }
  }
};

template <bool kToLeft, bool kToRight>
struct SpreadKernel {
  template <typename L, typename T>
  static HWY_NOINLINE void Run(L layout, SparseRows rows, const T* values, FactorPair<const T> point,
                               FactorPair<T> out) {
    const typename L::Tag tag;
    for (std::int64_t i = rows.first; i < rows.last; ++i) {
      PrefetchRun(rows, i, values);
      // The half that is skipped may be null, so it borrows the other's row.
      const std::int64_t at = i * layout.width();
      const HeldRow<L, const T> left(kToRight ? point.left + at : out.left + at);
      HeldRow<L, T> sum(kToLeft ? out.left + at : out.right);
      for (std::int64_t e = rows.begin[i], end = rows.end[i]; e < end; ++e) {
        const std::int64_t j = rows.column[e] * layout.width();
        const auto value = hn::Set(tag, values[e]);
        HWY_UNROLL(4)
        for (std::int64_t v = 0, n = layout.vectors(); v < n; ++v) {
          if constexpr (kToLeft) sum.Add(value, L::Load(point.right + j, v), v);
          if constexpr (kToRight) L::Add(value, left[v], out.right + j, v);
        }
      }
      if constexpr (kToLeft) sum.WriteBack();
    }
  }
};

template <bool kWeighted>
struct NormalKernel {
  template <typename L, typename T>
  static HWY_NOINLINE void Run(L layout, SparseRows rows, const T* weights, FactorPair<const T> point,
                               FactorPair<const T> step, FactorPair<T> out) {
    const typename L::Tag tag;
    for (std::int64_t i = rows.first; i < rows.last; ++i) {
      PrefetchRun(rows, i, kWeighted ? weights : nullptr);
      const HeldRow<L, const T> left(point.left + i * layout.width());
      const HeldRow<L, const T> left_step(step.left + i * layout.width());
      HeldRow<L, T> sum(out.left + i * layout.width());
      for (std::int64_t e = rows.begin[i], end = rows.end[i]; e < end; ++e) {
        const std::int64_t j = rows.column[e] * layout.width();
        const HeldRow<L, const T> right(point.right + j);
        auto change = hn::MulAdd(left_step[0], right[0], hn::Mul(left[0], L::Load(step.right + j, 0)));
        HWY_UNROLL(4)
        for (std::int64_t v = 1, n = layout.vectors(); v < n; ++v) {
          change =
              hn::MulAdd(left_step[v], right[v], hn::MulAdd(left[v], L::Load(step.right + j, v), change));
        }
        change = hn::SumOfLanes(tag, change);
        if constexpr (kWeighted) change = hn::Mul(change, hn::Set(tag, weights[e]));
        HWY_UNROLL(4)
        for (std::int64_t v = 0, n = layout.vectors(); v < n; ++v) {
          sum.Add(change, right[v], v);
          L::Add(change, left[v], out.right + j, v);
        }
      }
      sum.WriteBack();
    }
  }
};

struct InvertBlocksKernel {
  // Vector v of kRows rows of the Gram matrix, from row `top`, with the sums in registers.
  template <int kRows, typename L, typename T>
  static HWY_INLINE void GramTile(L layout, const SparseRows& rows, std::int64_t i, const T* weights,
                                  const T* right, int top, std::int64_t v, T* gram) {
    const typename L::Tag tag;
    std::array<typename L::Vec, kRows> sums;
    HWY_UNROLL(12)
    for (auto& sum : sums) sum = hn::Zero(tag);
    const std::int64_t last_entry = rows.end[rows.last - 1] - 1;
    for (std::int64_t e = rows.begin[i], end = rows.end[i]; e < end; ++e) {
      // So much arithmetic follows each read that the processor cannot look far enough ahead by itself.
      hwy::Prefetch(right + rows.column[std::min(e + 32, last_entry)] * layout.width() + v * L::kLanes);
      const T* row = right + rows.column[e] * layout.width();
      auto piece = L::Load(row, v);
      if (weights != nullptr) piece = hn::Mul(piece, hn::Set(tag, weights[e]));
      HWY_UNROLL(12)
      for (int p = 0; p < kRows; ++p) sums[p] = hn::MulAdd(hn::Set(tag, row[top + p]), piece, sums[p]);
    }
    HWY_UNROLL(12)
    for (int p = 0; p < kRows; ++p) L::Store(sums[p], gram + (top + p) * layout.width(), v);
  }

  // Gauss-Jordan elimination in place; a positive definite matrix needs no pivoting.
  template <typename L, typename T>
  static HWY_INLINE void Invert(L layout, int rank, T least_pivot_share, const T* diagonal, T* a) {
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
  static HWY_NOINLINE void Run(L layout, SparseRows rows, BlockSpec<T> spec, const T* right, T* blocks) {
    const int rank = spec.rank;
    HWY_ALIGN std::array<T, std::size_t{kMostBlockRank} * kMostBlockRank> gram;  // NOLINT(*-member-init)
    std::array<T, kMostBlockRank> diagonal{};
    for (std::int64_t i = rows.first; i < rows.last; ++i) {
      T* block = blocks + i * rank * rank;
      for (std::int64_t p = 0; p < rank && spec.stage == BlockStage::kInvert; ++p) {
        T* row = gram.data() + p * layout.width();
        std::fill(std::copy_n(block + p * rank, rank, row), row + layout.width(), T{0});
      }
      for (std::int64_t v = 0; v * L::kLanes < rank && spec.stage != BlockStage::kInvert; ++v) {
        int top = 0;
        for (; rank - top > 8; top += 12)
          GramTile<12>(layout, rows, i, spec.weights, right, top, v, gram.data());
        if (rank - top > 4) {
          GramTile<8>(layout, rows, i, spec.weights, right, top, v, gram.data());
        } else if (rank > top) {
          GramTile<4>(layout, rows, i, spec.weights, right, top, v, gram.data());
        }
      }
      if (spec.stage != BlockStage::kSum) {
        for (int p = 0; p < rank; ++p) {
          T& entry = gram[p * layout.width() + p];
          diagonal[p] = entry = entry * spec.inflation + spec.shift[p];
        }
        Invert(layout, rank, (spec.inflation - 1) / 2, diagonal.data(), gram.data());
      }
      // A sum that is yet to be inverted must not be overwritten.
      const std::int64_t end = (spec.stage == BlockStage::kInvert ? i + 1 : rows.last) * rank * rank;
      for (std::int64_t p = 0; p < rank; ++p) {
        for (std::int64_t q = 0; q < rank; q += L::kLanes) {
          const auto piece = L::Load(gram.data() + p * layout.width() + q, 0);
          // The overhang of a full store is overwritten by the next row; only the end of the range must be
          // exact.
          if ((i * rank + p) * rank + q + L::kLanes <= end) {
            hn::StoreU(piece, typename L::Tag(), block + p * rank + q);
          } else {
            std::copy_n(gram.data() + p * layout.width() + q, std::min(L::kLanes, rank - q),
                        block + p * rank + q);
          }
        }
      }
    }
  }
};

struct MultiplyBlocksKernel {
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

struct AddScaledColumnsKernel {
  template <typename L, typename T>
  static HWY_NOINLINE void Run(L layout, std::int64_t count, const T* scales, const T* x, T* y) {
    const HeldRow<L, const T> held(scales);
    for (std::int64_t at = 0; at < count * layout.width(); at += layout.width()) {
      HWY_UNROLL(4)
      for (std::int64_t v = 0, n = layout.vectors(); v < n; ++v)
        L::Add(held[v], L::Load(x + at, v), y + at, v);
    }
  }
};

template <typename T>
void Sample(const SparseRows& rows, int width, FactorPair<const T> point, T* out) {
  RunAtWidth<SampleKernel, T>(width, rows, point, out);
}

template <typename T>
void Spread(const SparseRows& rows, int width, const T* values, FactorPair<const T> point,
            FactorPair<T> out) {
  if (out.right == nullptr) return RunAtWidth<SpreadKernel<true, false>, T>(width, rows, values, point, out);
  if (out.left == nullptr) return RunAtWidth<SpreadKernel<false, true>, T>(width, rows, values, point, out);
  return RunAtWidth<SpreadKernel<true, true>, T>(width, rows, values, point, out);
}

template <typename T>
void Normal(const SparseRows& rows, int width, const T* weights, FactorPair<const T> point,
            FactorPair<const T> step, FactorPair<T> out) {
  if (weights != nullptr) return RunAtWidth<NormalKernel<true>, T>(width, rows, weights, point, step, out);
  return RunAtWidth<NormalKernel<false>, T>(width, rows, weights, point, step, out);
}

template <typename T>
void InvertBlocks(const SparseRows& rows, const BlockSpec<T>& spec, const T* right, T* blocks) {
  RunAtWidth<InvertBlocksKernel, T>(PaddedWidth(spec.rank), rows, spec, right, blocks);
}

template <typename T>
void MultiplyBlocks(std::int64_t count, int rank, const T* blocks, const T* in, T* out) {
  RunAtWidth<MultiplyBlocksKernel, T>(PaddedWidth(rank), count, rank, blocks, in, out);
}

template <typename T>
void AddScaledColumns(std::int64_t count, int width, const T* scales, const T* x, T* y) {
  RunAtWidth<AddScaledColumnsKernel, T>(width, count, scales, x, y);
}

template <typename T>
void Axpby(std::int64_t size, T a, const T* x, T b, T* y) {
  const hn::ScalableTag<T> tag;
  const auto lanes = static_cast<std::int64_t>(hn::Lanes(tag));
  std::int64_t i = 0;
  for (; i + lanes <= size; i += lanes) {
    const auto kept = hn::Mul(hn::Set(tag, b), hn::LoadU(tag, y + i));
    hn::StoreU(hn::MulAdd(hn::Set(tag, a), hn::LoadU(tag, x + i), kept), tag, y + i);
  }
  for (; i < size; ++i) y[i] = a * x[i] + b * y[i];
}

template <typename T>
T Dot(std::int64_t size, const T* x, const T* y) {
  const hn::ScalableTag<T> tag;
  const auto lanes = static_cast<std::int64_t>(hn::Lanes(tag));
  auto even = hn::Zero(tag);
  auto odd = hn::Zero(tag);
  std::int64_t i = 0;
  for (; i + 2 * lanes <= size; i += 2 * lanes) {
    even = hn::MulAdd(hn::LoadU(tag, x + i), hn::LoadU(tag, y + i), even);
    odd = hn::MulAdd(hn::LoadU(tag, x + i + lanes), hn::LoadU(tag, y + i + lanes), odd);
  }
  T sum = hn::GetLane(hn::SumOfLanes(tag, hn::Add(even, odd)));
  for (; i < size; ++i) sum += x[i] * y[i];
  return sum;
}

template <typename T>
constexpr SparseKernels<T> kKernels = {Sample<T>,         Spread<T>,           Normal<T>, InvertBlocks<T>,
                                       MultiplyBlocks<T>, AddScaledColumns<T>, Axpby<T>,  Dot<T>};

const SparseKernels<float>* FloatKernels() { return &kKernels<float>; }
const SparseKernels<double>* DoubleKernels() { return &kKernels<double>; }

}  // namespace
}  // namespace lowrank::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lowrank::kernels {

HWY_EXPORT(FloatKernels);
HWY_EXPORT(DoubleKernels);

template <typename T>
const SparseKernels<T>& Sparse() {
  if constexpr (std::is_same_v<T, float>) {
    return *HWY_DYNAMIC_DISPATCH(FloatKernels)();
  } else {
    return *HWY_DYNAMIC_DISPATCH(DoubleKernels)();
  }
}

template const SparseKernels<float>& Sparse();
template const SparseKernels<double>& Sparse();

}  // namespace lowrank::kernels
#endif
