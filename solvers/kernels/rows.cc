#include "solvers/kernels/rows.h"

#include <algorithm>
#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solvers/kernels/rows.cc"
#include <hwy/foreach_target.h>
// highway.h must follow foreach_target.h.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace lowrank::kernels::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

// A tile's sums must fit the registers, of which AVX2 has half as many.
constexpr int kTileRows = HWY_TARGET <= HWY_AVX3 ? 4 : 2;
constexpr int kTileWidth = 4;

// A vector's worth of stored numbers. Shorter rows than that are taken a number at a time.
template <typename S, int kMostLanes>
struct Lanes {
  using Tag = hn::CappedTag<Working<S>, kMostLanes>;
  using Vec = hn::Vec<Tag>;
  static constexpr std::int64_t kCount = hn::MaxLanes(Tag());

  static HWY_INLINE Vec Load(const S* from) {
    if constexpr (std::is_same_v<S, Half>) {
      const hn::Rebind<hwy::float16_t, Tag> halves;
      return hn::PromoteTo(Tag(), hn::LoadU(halves, reinterpret_cast<const hwy::float16_t*>(from)));
    } else {
      return hn::LoadU(Tag(), from);
    }
  }
};

// Doubles come from main memory, and more reads can be in flight to the second-level cache than to the first.
template <typename S>
constexpr int kLocality = std::is_same_v<S, double> ? 2 : 3;

// Where a tile prefetches: this far beyond its start, moving so far for each row and for each vector.
struct Lookahead {
  std::int64_t distance, across, along;
};

// kRows rows of A, from row i, against kWidth vectors, from vector j.
template <typename S, typename L, int kRows, int kWidth, bool kDots, bool kSums>
class Tile {
 public:
  static HWY_INLINE void Run(const RowProducts<S>& p, std::int64_t i, std::int64_t j, Lookahead ahead) {
    const typename L::Tag tag;
    Tile tile(p, i, j);
    std::array<Vec, kRows> entries;
    const S* fetch = p.a.row(i) + ahead.distance;
    std::int64_t k = 0;
    for (const std::int64_t last = p.length - L::kCount; k <= last; k += L::kCount) {
      HWY_UNROLL(4)
      for (int r = 0; r < kRows; ++r) {
        __builtin_prefetch(fetch + r * ahead.across, 0, kLocality<S>);
        entries[r] = L::Load(tile.a_.row(r) + k);
      }
      fetch += ahead.along;
      tile.Add(entries, k);
    }
    if (k < p.length) {
      // The last vector overlaps the one before, so that nothing is read past the row.
      const std::int64_t at = p.length - L::kCount;
      const auto done = hn::FirstN(tag, k - at);
      HWY_UNROLL(4)
      for (int r = 0; r < kRows; ++r) {
        __builtin_prefetch(fetch + r * ahead.across, 0, kLocality<S>);
        entries[r] = hn::IfThenZeroElse(done, L::Load(tile.a_.row(r) + at));
      }
      tile.Add(entries, at);
    }
    if constexpr (kDots) {
      HWY_UNROLL(16)
      for (int n = 0; n < kRows * kWidth; ++n) {
        p.dots.row(i + n / kWidth)[j + n % kWidth] = hn::GetLane(hn::SumOfLanes(tag, tile.dots_[n]));
      }
    }
  }

 private:
  using Vec = typename L::Vec;

  HWY_INLINE Tile(const RowProducts<S>& p, std::int64_t i, std::int64_t j) : a_{p.a.row(i), p.a.stride} {
    if constexpr (kDots) vectors_ = {p.vectors.row(j), p.vectors.stride};
    if constexpr (kSums) sums_ = {p.sums.row(j), p.sums.stride};
    const typename L::Tag tag;
    HWY_UNROLL(16)
    for (int n = 0; n < kRows * kWidth; ++n) {
      if constexpr (kDots) dots_[n] = hn::Zero(tag);
      if constexpr (kSums)
        coefficients_[n] = hn::Set(tag, p.coefficients.row(i + n / kWidth)[j + n % kWidth]);
    }
  }

  HWY_INLINE void Add(const std::array<Vec, kRows>& entries, std::int64_t k) {
    const typename L::Tag tag;
    HWY_UNROLL(4)
    for (int w = 0; w < kWidth; ++w) {
      if constexpr (kDots) {
        const Vec vector = hn::LoadU(tag, vectors_.row(w) + k);
        HWY_UNROLL(4)
        for (int r = 0; r < kRows; ++r) {
          dots_[r * kWidth + w] = hn::MulAdd(entries[r], vector, dots_[r * kWidth + w]);
        }
      }
      if constexpr (kSums) {
        Vec sum = hn::LoadU(tag, sums_.row(w) + k);
        HWY_UNROLL(4)
        for (int r = 0; r < kRows; ++r) sum = hn::MulAdd(entries[r], coefficients_[r * kWidth + w], sum);
        hn::StoreU(sum, tag, sums_.row(w) + k);
      }
    }
  }

  Strided<const S> a_;
  Strided<const Working<S>> vectors_;
  Strided<Working<S>> sums_;
  std::array<Vec, std::size_t{kRows} * kWidth> dots_, coefficients_;
};

// Rows first to last - 1, a whole number of tiles.
template <typename S, typename L, int kRows, int kMostWidth, bool kDots, bool kSums>
HWY_NOINLINE void RunTiles(const RowProducts<S>& p, std::int64_t first, std::int64_t last) {
  // Memory serves short rows three times faster in order than a tile's rows side by side.
  constexpr std::int64_t kLongRow = 4096 / sizeof(S);
  const Lookahead ahead = p.length > kLongRow
                              ? Lookahead{kLongRow / 4, p.a.stride, L::kCount}
                              : Lookahead{kRows * p.a.stride + kLongRow / 2, L::kCount, kRows * L::kCount};
  for (std::int64_t i = first; i < last; i += kRows) {
    std::int64_t j = 0;
    for (; j + kMostWidth <= p.width; j += kMostWidth) {
      Tile<S, L, kRows, kMostWidth, kDots, kSums>::Run(p, i, j, ahead);
    }
    if constexpr (kMostWidth == kTileWidth) {
      if (p.width - j == 3) Tile<S, L, kRows, 3, kDots, kSums>::Run(p, i, j, ahead);
      if (p.width - j == 2) Tile<S, L, kRows, 2, kDots, kSums>::Run(p, i, j, ahead);
      if (p.width - j == 1) Tile<S, L, kRows, 1, kDots, kSums>::Run(p, i, j, ahead);
    }
  }
}

template <typename S, bool kDots, bool kSums>
void RunRows(const RowProducts<S>& p) {
  using Full = Lanes<S, 16>;
  if (p.length < Full::kCount) return RunTiles<S, Lanes<S, 1>, 1, 1, kDots, kSums>(p, 0, p.count);
  const std::int64_t tiled = p.count / kTileRows * kTileRows;
  RunTiles<S, Full, kTileRows, kTileWidth, kDots, kSums>(p, 0, tiled);
  RunTiles<S, Full, 1, 1, kDots, kSums>(p, tiled, p.count);
}

template <typename S>
void Multiply(const RowProducts<S>& p) {
  const bool dots = p.dots.data != nullptr;
  const bool sums = p.sums.data != nullptr;
  // Half precision is not asked for both at once often enough to be worth the code.
  if constexpr (!std::is_same_v<S, Half>) {
    if (dots && sums) return RunRows<S, true, true>(p);
  }
  if (dots) RunRows<S, true, false>(p);
  if (sums) RunRows<S, false, true>(p);
}

template <typename S, typename Tag>
HWY_INLINE void NarrowOne(Tag tag, double scale, const double* in, S* out) {
  const auto scaled = hn::Mul(hn::LoadU(tag, in), hn::Set(tag, scale));
  const hn::Rebind<float, Tag> floats;
  if constexpr (std::is_same_v<S, double>) {
    hn::StoreU(scaled, tag, out);
  } else if constexpr (std::is_same_v<S, float>) {
    hn::StoreU(hn::DemoteTo(floats, scaled), floats, out);
  } else {
    const hn::Rebind<hwy::float16_t, Tag> halves;
    hn::StoreU(hn::DemoteTo(halves, hn::DemoteTo(floats, scaled)), halves,
               reinterpret_cast<hwy::float16_t*>(out));
  }
}

template <typename S>
void Narrow(std::int64_t size, double scale, const double* in, S* out) {
  const hn::ScalableTag<double> tag;
  const auto lanes = static_cast<std::int64_t>(hn::Lanes(tag));
  std::int64_t k = 0;
  for (; k + lanes <= size; k += lanes) NarrowOne(tag, scale, in + k, out + k);
  for (; k < size; ++k) NarrowOne(hn::CappedTag<double, 1>(), scale, in + k, out + k);
}

template <typename S>
constexpr RowKernels<S> kKernels = {Multiply<S>, Narrow<S>};

const RowKernels<double>* DoubleRows() { return &kKernels<double>; }
const RowKernels<float>* FloatRows() { return &kKernels<float>; }
const RowKernels<Half>* HalfRows() { return &kKernels<Half>; }

}  // namespace
}  // namespace lowrank::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lowrank::kernels {

HWY_EXPORT(DoubleRows);
HWY_EXPORT(FloatRows);
HWY_EXPORT(HalfRows);

template <typename S>
const RowKernels<S>& Rows() {
  if constexpr (std::is_same_v<S, double>) {
    return *HWY_DYNAMIC_DISPATCH(DoubleRows)();
  } else if constexpr (std::is_same_v<S, float>) {
    return *HWY_DYNAMIC_DISPATCH(FloatRows)();
  } else {
    return *HWY_DYNAMIC_DISPATCH(HalfRows)();
  }
}

template const RowKernels<double>& Rows();
template const RowKernels<float>& Rows();
template const RowKernels<Half>& Rows();

}  // namespace lowrank::kernels
#endif
