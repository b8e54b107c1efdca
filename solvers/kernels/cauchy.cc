#include "solvers/kernels/cauchy.h"

#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solvers/kernels/cauchy.cc"
#include <hwy/foreach_target.h>
// highway.h must follow foreach_target.h.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace lowrank::kernels::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

constexpr int kTileRows = 4;

// Writes t to the pulls, for kRows rows from row i and as many whole tiles as fit from column k.
// Returns the column at which it stopped.
template <int kRows, int kVectors, typename Tag>
HWY_INLINE std::int64_t Subtract(Tag tag, const CauchyBlock& b, std::int64_t i, std::int64_t k,
                                 CauchyTotals& totals) {
  constexpr std::int64_t kLanes = hn::MaxLanes(Tag());
  const hn::Rebind<float, Tag> floats;
  const auto inverse = hn::Set(tag, 1 / b.scale);
  auto squares = hn::Zero(tag);
  auto magnitudes = hn::Zero(tag);
  for (; k + kVectors * kLanes <= b.length; k += kVectors * kLanes) {
    std::array<hn::Vec<Tag>, std::size_t{kRows} * kVectors> e;
    HWY_UNROLL(8)
    for (int n = 0; n < kRows * kVectors; ++n) {
      // The next rows are fetched in the order of memory, which is far faster than in this loop's.
      __builtin_prefetch(b.y.row(i + kRows) + k * kRows + n * kLanes);
      e[n] = hn::LoadU(tag, b.y.row(i + n / kVectors) + k + n % kVectors * kLanes);
    }
    for (std::int64_t j = 0; j < b.rank; ++j) {
      HWY_UNROLL(8)
      for (int n = 0; n < kRows * kVectors; ++n) {
        e[n] = hn::NegMulAdd(hn::Set(tag, b.left.row(i + n / kVectors)[j]),
                             hn::LoadU(tag, b.right.row(j) + k + n % kVectors * kLanes), e[n]);
      }
    }
    HWY_UNROLL(8)
    for (int n = 0; n < kRows * kVectors; ++n) {
      squares = hn::MulAdd(e[n], e[n], squares);
      magnitudes = hn::Add(hn::Abs(e[n]), magnitudes);
      hn::StoreU(hn::DemoteTo(floats, hn::Mul(e[n], inverse)), floats,
                 b.pulls.row(i + n / kVectors) + k + n % kVectors * kLanes);
    }
  }
  totals.squares += hn::GetLane(hn::SumOfLanes(tag, squares));
  totals.magnitudes += hn::GetLane(hn::SumOfLanes(tag, magnitudes));
  return k;
}

// Turns t into pulls along row i, for as many whole vectors as fit from column k.
template <typename Tag>
HWY_INLINE std::int64_t Weigh(Tag tag, const CauchyBlock& b, std::int64_t i, std::int64_t k,
                              CauchyTotals& totals) {
  constexpr std::int64_t kLanes = hn::MaxLanes(Tag());
  const auto one = hn::Set(tag, 1);
  const auto most = hn::Set(tag, kMostScales);
  const auto bound = hn::Set(tag, b.bound);
  const auto row_sharpness = hn::Set(tag, b.row_sharpness[i]);
  auto weights = hn::Zero(tag);
  auto weighted_squares = hn::Zero(tag);
  auto within = hn::Zero(tag);
  for (float* const pulls = b.pulls.row(i); k + kLanes <= b.length; k += kLanes) {
    const auto t = hn::Max(hn::Min(hn::LoadU(tag, pulls + k), most), hn::Neg(most));
    const auto sharpened = hn::Mul(t, hn::Min(row_sharpness, hn::LoadU(tag, b.col_sharpness + k)));
    const auto w = hn::Div(one, hn::MulAdd(sharpened, sharpened, one));
    const auto pull = hn::Mul(w, t);
    hn::StoreU(pull, tag, pulls + k);
    hn::StoreU(hn::Add(w, hn::LoadU(tag, b.col_weights + k)), tag, b.col_weights + k);
    weights = hn::Add(weights, w);
    weighted_squares = hn::MulAdd(pull, t, weighted_squares);
    within = hn::Add(within, hn::IfThenElseZero(hn::Le(hn::Abs(t), bound), one));
  }
  b.row_weights[i] += hn::GetLane(hn::SumOfLanes(tag, weights));
  totals.weighted_squares += hn::GetLane(hn::SumOfLanes(tag, weighted_squares));
  totals.within += hn::GetLane(hn::SumOfLanes(tag, within));
  return k;
}

template <int kRows>
HWY_INLINE void RunRows(const CauchyBlock& b, std::int64_t i, CauchyTotals& totals) {
  std::int64_t k = Subtract<kRows, 2>(hn::ScalableTag<double>(), b, i, 0, totals);
  k = Subtract<kRows, 1>(hn::CappedTag<double, 4>(), b, i, k, totals);
  Subtract<kRows, 1>(hn::CappedTag<double, 1>(), b, i, k, totals);
  for (std::int64_t row = i; row < i + kRows; ++row) {
    b.row_weights[row] = 0;
    k = Weigh(hn::ScalableTag<float>(), b, row, 0, totals);
    k = Weigh(hn::CappedTag<float, 4>(), b, row, k, totals);
    Weigh(hn::CappedTag<float, 1>(), b, row, k, totals);
  }
}

// The block is copied so that the compiler knows that no store changes it.
CauchyTotals WeighBlock(CauchyBlock block) {
  CauchyTotals totals;
  std::int64_t i = 0;
  for (; i + kTileRows <= block.count; i += kTileRows) RunRows<kTileRows>(block, i, totals);
  for (; i < block.count; ++i) RunRows<1>(block, i, totals);
  return totals;
}

}  // namespace
}  // namespace lowrank::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lowrank::kernels {

HWY_EXPORT(WeighBlock);

CauchyTotals WeighResiduals(const CauchyBlock& block) { return HWY_DYNAMIC_DISPATCH(WeighBlock)(block); }

}  // namespace lowrank::kernels
#endif
