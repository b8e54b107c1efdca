#include <algorithm>
#include <cmath>

#include "solvers/kernels/rows.h"

namespace lowrank::kernels {
namespace {

constexpr unsigned kSignBit = 0x8000;
constexpr int kSteps = 1024;         // between one power of two and the next
constexpr int kLeastExponent = -24;  // of the step between subnormal numbers

template <typename S>
Working<S> Widen(S value) {
  if constexpr (std::is_same_v<S, Half>) {
    return ToFloat(value);
  } else {
    return value;
  }
}

template <typename S>
void Multiply(const RowProducts<S>& p) {
  for (std::int64_t i = 0; i < p.count; ++i) {
    for (std::int64_t j = 0; j < p.width; ++j) {
      if (p.dots.data != nullptr) p.dots.row(i)[j] = 0;
      for (std::int64_t k = 0; k < p.length; ++k) {
        const Working<S> entry = Widen(p.a.row(i)[k]);
        if (p.dots.data != nullptr) p.dots.row(i)[j] += entry * p.vectors.row(j)[k];
        if (p.sums.data != nullptr) p.sums.row(j)[k] += entry * p.coefficients.row(i)[j];
      }
    }
  }
}

template <typename S>
void Narrow(std::int64_t size, double scale, const double* in, S* out) {
  for (std::int64_t k = 0; k < size; ++k) {
    if constexpr (std::is_same_v<S, Half>) {
      out[k] = ToHalf(static_cast<float>(scale * in[k]));
    } else {
      out[k] = static_cast<S>(scale * in[k]);
    }
  }
}

}  // namespace

float ToFloat(Half half) {
  const auto magnitude = static_cast<int>(half.bits & ~kSignBit);
  const int binade = std::max(magnitude / kSteps - 1, 0);
  const float value = std::ldexp(static_cast<float>(magnitude - binade * kSteps), binade + kLeastExponent);
  return (half.bits & kSignBit) != 0 ? -value : value;
}

Half ToHalf(float value) {
  const float magnitude = std::abs(value);
  const int binade = magnitude < 0x1p-14F ? 0 : std::ilogb(magnitude) + 14;
  const auto steps = static_cast<unsigned>(std::lrint(std::ldexp(magnitude, -binade - kLeastExponent)));
  return {static_cast<std::uint16_t>((binade * kSteps + steps) | (std::signbit(value) ? kSignBit : 0))};
}

template <typename S>
const RowKernels<S>& RowsReference() {
  static constexpr RowKernels<S> kKernels = {Multiply<S>, Narrow<S>};
  return kKernels;
}

template const RowKernels<double>& RowsReference();
template const RowKernels<float>& RowsReference();
template const RowKernels<Half>& RowsReference();

}  // namespace lowrank::kernels
