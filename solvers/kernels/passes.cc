#include "solvers/kernels/passes.h"

#include <array>
#include <type_traits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solvers/kernels/passes.cc"
#include <hwy/foreach_target.h>
// highway.h must follow foreach_target.h.
#include <hwy/highway.h>

#include "solvers/kernels/layout-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lowrank::kernels::HWY_NAMESPACE {
namespace {

template <typename X>
using PerRun = std::array<X, kRunsInQuad>;

// The entries that fill no quad, as a tile for the plain loops.
HWY_INLINE Tile Leftovers(Tile tile, std::int64_t place) {
  tile.quads += tile.quad_count;
  tile.entries += tile.quad_count;
  tile.columns += place;
  tile.first_place += place;
  tile.quad_count = 0;
  return tile;
}

#if HWY_TARGET == HWY_SCALAR
template <typename Tag>
HWY_INLINE void SumEach(Tag /*tag*/, PerRun<hn::Vec<Tag>>& /*x*/) {}
#else
// Adds neighbouring lanes of a, and of b, and interleaves the results within each 128-bit block.
template <typename Tag>
HWY_INLINE hn::Vec<Tag> Fold(Tag tag, hn::Vec<Tag> a, hn::Vec<Tag> b) {
  return hn::Add(hn::InterleaveLower(tag, a, b), hn::InterleaveUpper(tag, a, b));
}

template <typename Tag>
HWY_INLINE hn::Vec<Tag> SumBlocks(Tag tag, hn::Vec<Tag> x) {
  constexpr std::size_t kBytes = hn::MaxLanes(Tag()) * sizeof(hn::TFromD<Tag>);
  if constexpr (kBytes > 32) x = hn::Add(x, hn::ConcatLowerUpper(tag, x, x));
  if constexpr (kBytes > 16) x = hn::Add(x, hn::SwapAdjacentBlocks(x));
  return x;
}

// Fills each vector with the sum of its lanes, in half the instructions of four separate sums.
template <typename Tag>
HWY_INLINE void SumEach(Tag tag, PerRun<hn::Vec<Tag>>& x) {
  if constexpr (std::is_same_v<hn::TFromD<Tag>, float>) {
    const auto sums = SumBlocks(tag, Fold(tag, Fold(tag, x[0], x[2]), Fold(tag, x[1], x[3])));
    x = {hn::Broadcast<0>(sums), hn::Broadcast<1>(sums), hn::Broadcast<2>(sums), hn::Broadcast<3>(sums)};
  } else {
    const auto low = SumBlocks(tag, Fold(tag, x[0], x[1]));
    const auto high = SumBlocks(tag, Fold(tag, x[2], x[3]));
    x = {hn::Broadcast<0>(low), hn::Broadcast<1>(low), hn::Broadcast<0>(high), hn::Broadcast<1>(high)};
  }
}
#endif

// One factor's rows for the runs of a quad: in registers if their size is fixed, else left in memory.
template <typename L, typename T>
class QuadRows {
 public:
  using Vec = typename L::Vec;

  HWY_INLINE void Load(L layout, T* factor, const Quad& quad) {
    Find(layout, factor, quad);
    HWY_UNROLL(8)
    for (int n = 0; n < kRunsInQuad * L::kHeld; ++n)
      held_[n] = L::Load(rows_[n % kRunsInQuad], n / kRunsInQuad);
  }

  [[nodiscard]] HWY_INLINE Vec At(int run, std::int64_t v) const {
    if constexpr (L::kHeld > 0) {
      return held_[v * kRunsInQuad + run];
    } else {
      return L::Load(rows_[run], v);
    }
  }

  // Runs may share a row, so sums start from zero and are added to it one by one.
  HWY_INLINE void BeginSums(L layout, T* factor, const Quad& quad) {
    Find(layout, factor, quad);
    HWY_UNROLL(8)
    for (auto& sum : held_) sum = hn::Zero(typename L::Tag());
  }

  HWY_INLINE void Add(Vec a, Vec b, int run, std::int64_t v) {
    if constexpr (L::kHeld > 0) {
      held_[v * kRunsInQuad + run] = hn::MulAdd(a, b, held_[v * kRunsInQuad + run]);
    } else {
      L::Add(a, b, rows_[run], v);
    }
  }

  HWY_INLINE void EndSums() {
    HWY_UNROLL(8)
    for (int n = 0; n < kRunsInQuad * L::kHeld; ++n) {
      T* const row = rows_[n % kRunsInQuad];
      L::Store(hn::Add(held_[n], L::Load(row, n / kRunsInQuad)), row, n / kRunsInQuad);
    }
  }

 private:
  HWY_INLINE void Find(L layout, T* factor, const Quad& quad) {
    HWY_UNROLL(4)
    for (int run = 0; run < kRunsInQuad; ++run) rows_[run] = factor + quad.row[run] * layout.width();
  }

  PerRun<T*> rows_;
  std::array<Vec, std::size_t{kRunsInQuad} * L::kHeld> held_;
};

// Quads visit the rows out of order, so the hardware cannot foresee them.
template <typename L, typename T>
HWY_INLINE void PrefetchRows(L layout, const T* factor, const Quad& quad) {
  constexpr std::int64_t kLine = 64 / sizeof(T);
  HWY_UNROLL(4)
  for (const std::uint16_t row : quad.row) {
    for (std::int64_t at = 0; at < layout.width(); at += kLine) {
      __builtin_prefetch(factor + row * layout.width() + at);
    }
  }
}

HWY_INLINE void PrefetchValues(const double* values, const QuadEntries& entries, const Quad& quad) {
  HWY_UNROLL(4)
  for (const std::uint32_t first : entries) {
    __builtin_prefetch(values + first);
    __builtin_prefetch(values + first + quad.length - 1);
  }
}

template <typename L>
HWY_INLINE PerRun<std::int64_t> ColumnOffsets(L layout, const std::uint16_t* columns) {
  return {columns[0] * layout.width(), columns[1] * layout.width(), columns[2] * layout.width(),
          columns[3] * layout.width()};
}

// x += the products of the runs' own rows with the rows of `other` that they meet, lane by lane.
template <bool kFirstTerm, typename L, typename T>
HWY_INLINE void Multiply(L layout, const QuadRows<L, const T>& own, const T* other,
                         const PerRun<std::int64_t>& at, PerRun<typename L::Vec>& x) {
  if constexpr (kFirstTerm) {
    HWY_UNROLL(4)
    for (int run = 0; run < kRunsInQuad; ++run) x[run] = hn::Mul(own.At(run, 0), L::Load(other + at[run], 0));
  }
  for (std::int64_t v = kFirstTerm ? 1 : 0; v < layout.vectors(); ++v) {
    HWY_UNROLL(4)
    for (int run = 0; run < kRunsInQuad; ++run) {
      x[run] = hn::MulAdd(own.At(run, v), L::Load(other + at[run], v), x[run]);
    }
  }
}

struct SampleKernel {
  static constexpr int kMostHeld = 2;

  template <typename L>
  static HWY_NOINLINE std::int64_t Run(L layout, Tile tile, FactorPair<const double> point, double* out) {
    const double* const left_rows = point.left + tile.first_row * layout.width();
    const double* const right_rows = point.right + tile.first_column * layout.width();
    out += tile.first_entry;
    std::int64_t place = 0;
    for (std::int32_t q = 0; q < tile.quad_count; ++q) {
      PrefetchRows(layout, left_rows, tile.quads[q + kQuadsAhead]);
      PrefetchValues(out, tile.entries[q + kQuadsAhead], tile.quads[q + kQuadsAhead]);
      const QuadEntries entries = tile.entries[q];
      QuadRows<L, const double> left;  // NOLINT(*-member-init): filled next
      left.Load(layout, left_rows, tile.quads[q]);
      for (std::int64_t along = 0, length = tile.quads[q].length; along < length; ++along) {
        PerRun<typename L::Vec> x;  // NOLINT(*-member-init)
        Multiply<true>(layout, left, right_rows, ColumnOffsets(layout, tile.columns + place), x);
        SumEach(typename L::Tag(), x);
        HWY_UNROLL(4)
        for (int run = 0; run < kRunsInQuad; ++run) out[entries[run] + along] = hn::GetLane(x[run]);
        place += kRunsInQuad;
      }
    }
    return place;
  }
};

// `spread` or, with kNormal, `normal`.
template <bool kNormal, bool kToLeft, bool kToRight>
struct SpreadKernel {
  static constexpr int kMostHeld = 2;
  static constexpr bool kReadsLeft = kNormal || kToRight;
  static constexpr bool kReadsLeftStep = kNormal && kToRight;

  // The same operands, from the tile's first row, column and value. Those not in use may be null.
  template <typename T>
  static HWY_INLINE PassOperands<T> Within(const Tile& tile, PassOperands<T> p) {
    const std::int64_t row = tile.first_row * p.width;
    const std::int64_t column = tile.first_column * p.width;
    if (p.values != nullptr) p.values += std::is_same_v<T, float> ? tile.first_place : tile.first_entry;
    if constexpr (kReadsLeft) p.point.left += row;
    if constexpr (kNormal || kToLeft) p.point.right += column;
    if constexpr (kReadsLeftStep) p.step.left += row;
    if constexpr (kNormal && kToLeft) p.step.right += column;
    if constexpr (kToLeft) p.out.left += row;
    if constexpr (kToRight) p.out.right += column;
    return p;
  }

  template <typename L, typename T>
  static HWY_INLINE void Prefetch(L layout, const Tile& tile, std::int32_t q, const PassOperands<T>& p) {
    if constexpr (kReadsLeft) PrefetchRows(layout, p.point.left, tile.quads[q]);
    if constexpr (kReadsLeftStep) PrefetchRows(layout, p.step.left, tile.quads[q]);
    if constexpr (kToLeft) PrefetchRows(layout, p.out.left, tile.quads[q]);
    if constexpr (std::is_same_v<T, double>) {
      if (p.values != nullptr) PrefetchValues(p.values, tile.entries[q], tile.quads[q]);
    }
  }

  template <typename L, typename T>
  static HWY_INLINE void RunQuad(L layout, const Quad& quad, const QuadEntries& entries,
                                 const std::uint16_t* columns, std::int64_t place, const PassOperands<T>& p) {
    const typename L::Tag tag;
    QuadRows<L, const T> left, left_step;  // NOLINT(*-member-init): filled if they are used
    QuadRows<L, T> sums;                   // NOLINT(*-member-init)
    if constexpr (kReadsLeft) left.Load(layout, p.point.left, quad);
    if constexpr (kReadsLeftStep) left_step.Load(layout, p.step.left, quad);
    if constexpr (kToLeft) sums.BeginSums(layout, p.out.left, quad);
    for (std::int64_t along = 0, length = quad.length; along < length; ++along, place += kRunsInQuad) {
      const PerRun<std::int64_t> at = ColumnOffsets(layout, columns + place);
      PerRun<typename L::Vec> x;  // NOLINT(*-member-init)
      if constexpr (kNormal && kToLeft) Multiply<true>(layout, left, p.step.right, at, x);
      if constexpr (kReadsLeftStep) Multiply<!kToLeft>(layout, left_step, p.point.right, at, x);
      if constexpr (kNormal) SumEach(tag, x);
      if (!kNormal || p.values != nullptr) {
        HWY_UNROLL(4)
        for (int run = 0; run < kRunsInQuad; ++run) {
          const auto value =
              hn::Set(tag, p.values[std::is_same_v<T, float> ? place + run : entries[run] + along]);
          x[run] = kNormal ? hn::Mul(x[run], value) : value;
        }
      }
      HWY_UNROLL(2)
      for (std::int64_t v = 0, n = layout.vectors(); v < n; ++v) {
        HWY_UNROLL(4)
        for (int run = 0; run < kRunsInQuad; ++run) {
          if constexpr (kToLeft) sums.Add(x[run], L::Load(p.point.right + at[run], v), run, v);
          if constexpr (kToRight) L::Add(x[run], left.At(run, v), p.out.right + at[run], v);
        }
      }
    }
    if constexpr (kToLeft) sums.EndSums();
  }

  template <typename L, typename T>
  static HWY_NOINLINE std::int64_t Run(L layout, Tile tile, const PassOperands<T>& operands) {
    const PassOperands<T> p = Within(tile, operands);
    std::int64_t place = 0;
    for (std::int32_t q = 0; q < tile.quad_count; ++q) {
      Prefetch(layout, tile, q + kQuadsAhead, p);
      RunQuad(layout, tile.quads[q], tile.entries[q], tile.columns, place, p);
      place += std::int64_t{kRunsInQuad} * tile.quads[q].length;
    }
    return place;
  }
};

template <bool kNormal, typename T>
void Spread(const Tile& tile, const PassOperands<T>& p) {
  std::int64_t done = 0;
  if (p.out.right == nullptr) {
    done = RunAtWidth<SpreadKernel<kNormal, true, false>, T>(p.width, tile, p);
  } else if (p.out.left == nullptr) {
    done = RunAtWidth<SpreadKernel<kNormal, false, true>, T>(p.width, tile, p);
  } else {
    done = RunAtWidth<SpreadKernel<kNormal, true, true>, T>(p.width, tile, p);
  }
  (kNormal ? PassesReference<T>().normal : PassesReference<T>().spread)(Leftovers(tile, done), p);
}

void SampleTile(const Tile& tile, int width, FactorPair<const double> point, double* out) {
  const std::int64_t done = RunAtWidth<SampleKernel, double>(width, tile, point, out);
  SampleReference(Leftovers(tile, done), width, point, out);
}

template <typename T>
constexpr PassKernels<T> kKernels = {Spread<false, T>, Spread<true, T>};

const PassKernels<float>* FloatPasses() { return &kKernels<float>; }
const PassKernels<double>* DoublePasses() { return &kKernels<double>; }

}  // namespace
}  // namespace lowrank::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lowrank::kernels {

HWY_EXPORT(FloatPasses);
HWY_EXPORT(DoublePasses);
HWY_EXPORT(SampleTile);

template <typename T>
const PassKernels<T>& Passes() {
  if constexpr (std::is_same_v<T, float>) {
    return *HWY_DYNAMIC_DISPATCH(FloatPasses)();
  } else {
    return *HWY_DYNAMIC_DISPATCH(DoublePasses)();
  }
}

template const PassKernels<float>& Passes();
template const PassKernels<double>& Passes();

void Sample(const Tile& tile, int width, FactorPair<const double> point, double* out) {
  HWY_DYNAMIC_DISPATCH(SampleTile)(tile, width, point, out);
}

}  // namespace lowrank::kernels
#endif
