#include "solvers/kernels/cauchy.h"

#include <algorithm>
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

// kRows rows, a vector of pulls at a time. That takes two vectors of residuals, or one if `Floats` has but
// one lane.
template <int kRows, typename Floats>
class Strip {
 public:
  HWY_INLINE Strip(const CauchyBlock& block, std::int64_t first_row) : b_(block), i_(first_row) {
    HWY_UNROLL(4)
    for (auto& sum : weights_) sum = hn::Zero(kFloats);
  }

  // Takes as many whole vectors as fit from column k, and returns the column at which it stopped.
  HWY_INLINE std::int64_t Run(std::int64_t k, CauchyTotals& totals) {
    if (k + kLanes > b_.length) return k;
    for (; k + kLanes <= b_.length; k += kLanes) Weigh(k, Residuals(k));
    HWY_UNROLL(4)
    for (int r = 0; r < kRows; ++r)
      b_.row_weights[i_ + r] += hn::GetLane(hn::SumOfLanes(kFloats, weights_[r]));
    totals.Add({hn::GetLane(hn::SumOfLanes(kDoubles, squares_)),
                hn::GetLane(hn::SumOfLanes(kDoubles, magnitudes_)),
                hn::GetLane(hn::SumOfLanes(kFloats, weighted_squares_)),
                hn::GetLane(hn::SumOfLanes(kFloats, within_))});
    return k;
  }

 private:
  static constexpr std::int64_t kLanes = hn::MaxLanes(Floats());
  static constexpr int kHalves = kLanes > 1 ? 2 : 1;
  using Doubles = hn::CappedTag<double, kLanes / kHalves>;
  using Errors = std::array<hn::Vec<Doubles>, std::size_t{kRows} * kHalves>;

  HWY_INLINE Errors Residuals(std::int64_t k) const {
    Errors e;
    HWY_UNROLL(8)
    for (int n = 0; n < kRows * kHalves; ++n) {
      // The next rows are fetched in the order of memory, which is far faster than in this loop's.
      __builtin_prefetch(b_.y.row(i_ + kRows) + k * kRows + n * kLanes / kHalves, 0, 2);
      e[n] = hn::LoadU(kDoubles, b_.y.row(i_ + n / kHalves) + k + n % kHalves * kLanes / 2);
    }
    for (std::int64_t j = 0; j < b_.rank; ++j) {
      HWY_UNROLL(8)
      for (int n = 0; n < kRows * kHalves; ++n) {
        e[n] = hn::NegMulAdd(hn::Set(kDoubles, b_.left.row(i_ + n / kHalves)[j]),
                             hn::LoadU(kDoubles, b_.right.row(j) + k + n % kHalves * kLanes / 2), e[n]);
      }
    }
    return e;
  }

  // t, for one row.
  HWY_INLINE hn::Vec<Floats> InScales(const hn::Vec<Doubles>* e) {
    const hn::Rebind<float, Doubles> halves;
    std::array<hn::Vec<decltype(halves)>, kHalves> t;
    HWY_UNROLL(2)
    for (int half = 0; half < kHalves; ++half) {
      squares_ = hn::MulAdd(e[half], e[half], squares_);
      magnitudes_ = hn::Add(hn::Abs(e[half]), magnitudes_);
      t[half] = hn::DemoteTo(halves, hn::Mul(e[half], inverse_scale_));
    }
    if constexpr (kHalves == 1) {
      return t[0];
    } else {
#if HWY_TARGET != HWY_SCALAR
      return hn::Combine(kFloats, t[1], t[0]);
#endif
    }
  }

  HWY_INLINE void Weigh(std::int64_t k, const Errors& e) {
    const auto one = hn::Set(kFloats, 1);
    const auto most = hn::Set(kFloats, kMostScales);
    const auto col_sharpness = hn::LoadU(kFloats, b_.col_sharpness + k);
    auto col_weights = hn::LoadU(kFloats, b_.col_weights + k);
    HWY_UNROLL(4)
    for (int r = 0; r < kRows; ++r) {
      const auto t = hn::Max(hn::Min(InScales(&e[r * kHalves]), most), hn::Neg(most));
      const auto sharpened = hn::Mul(t, hn::Min(hn::Set(kFloats, b_.row_sharpness[i_ + r]), col_sharpness));
      const auto w = hn::Div(one, hn::MulAdd(sharpened, sharpened, one));
      const auto pull = hn::Mul(w, t);
      hn::StoreU(pull, kFloats, b_.pulls.row(i_ + r) + k);
      col_weights = hn::Add(col_weights, w);
      weights_[r] = hn::Add(weights_[r], w);
      weighted_squares_ = hn::MulAdd(pull, t, weighted_squares_);
      within_ = hn::Add(within_, hn::IfThenElseZero(hn::Le(hn::Abs(t), hn::Set(kFloats, b_.bound)), one));
    }
    hn::StoreU(col_weights, kFloats, b_.col_weights + k);
  }

  static constexpr Floats kFloats{};
  static constexpr Doubles kDoubles{};
  const CauchyBlock& b_;
  const std::int64_t i_;
  const hn::Vec<Doubles> inverse_scale_ = hn::Set(kDoubles, 1 / b_.scale);
  hn::Vec<Doubles> squares_ = hn::Zero(kDoubles), magnitudes_ = squares_;
  hn::Vec<Floats> weighted_squares_ = hn::Zero(kFloats), within_ = weighted_squares_;
  std::array<hn::Vec<Floats>, kRows> weights_;
};

template <int kRows>
HWY_INLINE void RunRows(const CauchyBlock& b, std::int64_t i, CauchyTotals& totals) {
  std::fill_n(b.row_weights + i, kRows, 0.0F);
  std::int64_t k = Strip<kRows, hn::ScalableTag<float>>(b, i).Run(0, totals);
  k = Strip<kRows, hn::CappedTag<float, 4>>(b, i).Run(k, totals);
  Strip<kRows, hn::CappedTag<float, 1>>(b, i).Run(k, totals);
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
