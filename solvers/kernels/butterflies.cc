#include "solvers/kernels/butterflies.h"

#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solvers/kernels/butterflies.cc"
#include <hwy/foreach_target.h>
// highway.h must follow foreach_target.h.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace lowrank::kernels::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

using Tag = hn::CappedTag<double, kPanelSignals>;

// One point of a vector's worth of signals.
struct Point {
  hn::Vec<Tag> re, im;
};

HWY_INLINE Point Plus(const Point& a, const Point& b) { return {hn::Add(a.re, b.re), hn::Add(a.im, b.im)}; }
HWY_INLINE Point Minus(const Point& a, const Point& b) { return {hn::Sub(a.re, b.re), hn::Sub(a.im, b.im)}; }
HWY_INLINE Point PlusI(const Point& a, const Point& b) { return {hn::Sub(a.re, b.im), hn::Add(a.im, b.re)}; }
HWY_INLINE Point MinusI(const Point& a, const Point& b) { return {hn::Add(a.re, b.im), hn::Sub(a.im, b.re)}; }

HWY_INLINE Point PlusScaled(const Point& a, double scale, const Point& b) {
  return {hn::MulAdd(hn::Set(Tag(), scale), b.re, a.re), hn::MulAdd(hn::Set(Tag(), scale), b.im, a.im)};
}

HWY_INLINE Point Times(const Point& a, std::complex<double> factor) {
  const auto re = hn::Set(Tag(), factor.real());
  const auto im = hn::Set(Tag(), factor.imag());
  return {hn::NegMulAdd(a.im, im, hn::Mul(a.re, re)), hn::MulAdd(a.re, im, hn::Mul(a.im, re))};
}

template <int kRadix>
HWY_INLINE std::array<Point, kRadix> SmallTransform(const std::array<Point, kRadix>& x,
                                                    const std::complex<double>* roots) {
  if constexpr (kRadix == 2) {
    return {Plus(x[0], x[1]), Minus(x[0], x[1])};
  } else if constexpr (kRadix == 4) {
    const Point even = Plus(x[0], x[2]);
    const Point odd = Plus(x[1], x[3]);
    const Point even_gap = Minus(x[0], x[2]);
    const Point odd_gap = Minus(x[1], x[3]);
    return {Plus(even, odd), MinusI(even_gap, odd_gap), Minus(even, odd), PlusI(even_gap, odd_gap)};
  } else {
    // Outputs p and radix - p share their cosine terms, and differ in the sign of their sine terms.
    std::array<Point, kRadix> y;
    y[0] = x[0];
    HWY_UNROLL(3)
    for (int p = 1; p <= kRadix / 2; ++p) {
      y[0] = Plus(y[0], Plus(x[p], x[kRadix - p]));
      Point cosines = x[0];
      Point sines = {hn::Zero(Tag()), hn::Zero(Tag())};
      HWY_UNROLL(3)
      for (int q = 1; q <= kRadix / 2; ++q) {
        cosines = PlusScaled(cosines, roots[p * q % kRadix].real(), Plus(x[q], x[kRadix - q]));
        sines = PlusScaled(sines, roots[p * q % kRadix].imag(), Minus(x[q], x[kRadix - q]));
      }
      y[p] = PlusI(cosines, sines);
      y[kRadix - p] = MinusI(cosines, sines);
    }
    return y;
  }
}

template <int kRadix>
HWY_INLINE void Butterfly(const FourierStage& stage, std::int64_t k, double* first) {
  std::array<Point, kRadix> x;
  HWY_UNROLL(7)
  for (int q = 0; q < kRadix; ++q) {
    const double* const from = first + q * stage.gap * kPanelPoint;
    x[q] = {hn::Load(Tag(), from), hn::Load(Tag(), from + kPanelSignals)};
  }
  const std::array<Point, kRadix> y = SmallTransform<kRadix>(x, stage.roots);
  HWY_UNROLL(7)
  for (int p = 0; p < kRadix; ++p) {
    const Point turned = p == 0 ? y[0] : Times(y[p], stage.twiddles[k * kRadix + p]);
    double* const to = first + p * stage.gap * kPanelPoint;
    hn::Store(turned.re, Tag(), to);
    hn::Store(turned.im, Tag(), to + kPanelSignals);
  }
}

template <int kRadix>
void RunStage(FourierStage stage, std::int64_t points, double* panel) {
  for (std::int64_t block = 0; block < points; block += kRadix * stage.gap) {
    for (std::int64_t k = 0; k < stage.gap; ++k) {
      for (std::int64_t signal = 0; signal < kPanelSignals; signal += hn::MaxLanes(Tag())) {
        Butterfly<kRadix>(stage, k, panel + (block + k) * kPanelPoint + signal);
      }
    }
  }
}

void AnyStage(const FourierStage& stage, std::int64_t points, double* panel) {
  if (stage.radix == 2) return RunStage<2>(stage, points, panel);
  if (stage.radix == 3) return RunStage<3>(stage, points, panel);
  if (stage.radix == 4) return RunStage<4>(stage, points, panel);
  if (stage.radix == 5) return RunStage<5>(stage, points, panel);
  return RunStage<7>(stage, points, panel);
}

}  // namespace
}  // namespace lowrank::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lowrank::kernels {

HWY_EXPORT(AnyStage);

void Butterflies(const FourierStage& stage, std::int64_t points, double* panel) {
  HWY_DYNAMIC_DISPATCH(AnyStage)(stage, points, panel);
}

}  // namespace lowrank::kernels
#endif
