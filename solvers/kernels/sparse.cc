#include "solvers/kernels/sparse.h"

#include <algorithm>
#include <array>
#include <type_traits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "solvers/kernels/sparse.cc"
#include <hwy/foreach_target.h>
// highway.h must follow foreach_target.h.
#include <hwy/highway.h>

#include "solvers/kernels/layout-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lowrank::kernels::HWY_NAMESPACE {
namespace {

struct GatherKernel {
  static constexpr int kMostHeld = 4;

  template <typename L, typename T>
  static HWY_NOINLINE void Run(L layout, SparseRows rows, const T* values, const T* right, T* out) {
    const typename L::Tag tag;
    for (std::int64_t i = rows.first; i < rows.last; ++i) {
      T* const row = out + i * layout.width();
      std::array<typename L::Vec, L::kHeld> sums;
      HWY_UNROLL(4)
      for (int v = 0; v < L::kHeld; ++v) sums[v] = L::Load(row, v);
      for (std::int64_t e = rows.start[i], end = rows.start[i + 1]; e < end; ++e) {
        const T* const other = right + rows.column[e] * layout.width();
        const auto value = hn::Set(tag, values[e]);
        HWY_UNROLL(4)
        for (std::int64_t v = 0, n = layout.vectors(); v < n; ++v) {
          if constexpr (L::kHeld > 0) {
            sums[v] = hn::MulAdd(value, L::Load(other, v), sums[v]);
          } else {
            L::Add(value, L::Load(other, v), row, v);
          }
        }
      }
      HWY_UNROLL(4)
      for (int v = 0; v < L::kHeld; ++v) L::Store(sums[v], row, v);
    }
  }
};

struct ScatterKernel {
  static constexpr int kMostHeld = 4;

  template <typename L, typename T>
  static HWY_NOINLINE void Run(L layout, SparseRows rows, const T* values, const T* left, T* out) {
    for (std::int64_t i = rows.first; i < rows.last; ++i) {
      for (std::int64_t e = rows.start[i], end = rows.start[i + 1]; e < end; ++e) {
        T* const other = out + rows.column[e] * layout.width();
        const auto value = hn::Set(typename L::Tag(), values[e]);
        for (std::int64_t v = 0; v < layout.vectors(); ++v)
          L::Add(value, L::Load(left + i * layout.width(), v), other, v);
      }
    }
  }
};

template <typename T>
void Gather(const SparseRows& rows, int width, const T* values, const T* right, T* out) {
  RunAtWidth<GatherKernel, T>(width, rows, values, right, out);
}

template <typename T>
void Scatter(const SparseRows& rows, int width, const T* values, const T* left, T* out) {
  RunAtWidth<ScatterKernel, T>(width, rows, values, left, out);
}

// Every width is a whole number of these.
template <typename T>
using FourLanes = hn::CappedTag<T, 4>;

template <typename T>
void AddScaledColumns(std::int64_t count, int width, const T* scales, const T* x, T* y) {
  const FourLanes<T> tag;
  for (std::int64_t first = 0; first < width; first += hn::MaxLanes(tag)) {
    const auto scale = hn::Load(tag, scales + first);
    for (std::int64_t at = first; at < count * width; at += width) {
      hn::Store(hn::MulAdd(scale, hn::Load(tag, x + at), hn::Load(tag, y + at)), tag, y + at);
    }
  }
}

template <typename T>
void AddSquares(std::int64_t count, int width, const T* x, T* sums) {
  const FourLanes<T> tag;
  for (std::int64_t first = 0; first < width; first += hn::MaxLanes(tag)) {
    auto sum = hn::LoadU(tag, sums + first);
    for (std::int64_t at = first; at < count * width; at += width) {
      sum = hn::MulAdd(hn::Load(tag, x + at), hn::Load(tag, x + at), sum);
    }
    hn::StoreU(sum, tag, sums + first);
  }
}

// Rows are moved in whole vectors, which overhang into the rows that follow. The last rows have too few of
// those, and are left to the plain loops.
std::int64_t RowsWithRoom(std::int64_t count, int rank) {
  return rank > 0 ? std::max<std::int64_t>(count - 1 - 2 / rank, 0) : 0;
}

template <typename T>
double Pack(std::int64_t count, int rank, double scale, const double* in, std::int64_t stride, T* out) {
  const FourLanes<double> wide;
  const hn::Rebind<T, FourLanes<double>> packed;
  constexpr int kLanes = hn::MaxLanes(wide);
  const int width = PaddedWidth(rank);
  const std::int64_t fast = RowsWithRoom(count, rank);
  const int whole = (rank - 1) / kLanes * kLanes;
  const auto within = hn::FirstN(wide, rank - whole);
  auto largest = hn::Zero(wide);
  for (std::int64_t i = 0; i < fast; ++i) {
    auto own = hn::Zero(wide);
    for (int k = 0; k < width; k += kLanes) {
      auto x = k <= whole ? hn::LoadU(wide, in + i * stride + k) : hn::Zero(wide);
      if (k == whole) x = hn::IfThenElseZero(within, x);
      own = hn::Max(own, hn::Abs(x));
      x = hn::Mul(x, hn::Set(wide, scale));
      if constexpr (std::is_same_v<T, float>) {
        hn::Store(hn::DemoteTo(packed, x), packed, out + i * width + k);
      } else {
        hn::Store(x, packed, out + i * width + k);
      }
    }
    largest = hn::Max(largest, own);
  }
  return std::max(
      hn::GetLane(hn::MaxOfLanes(wide, largest)),
      SparseReference<T>().pack(count - fast, rank, scale, in + fast * stride, stride, out + fast * width));
}

template <typename T>
void Unpack(std::int64_t count, int rank, double scale, const T* in, double* out) {
  const FourLanes<double> wide;
  const hn::Rebind<T, FourLanes<double>> packed;
  const int width = PaddedWidth(rank);
  const std::int64_t fast = RowsWithRoom(count, rank);
  for (std::int64_t i = 0; i < fast; ++i) {
    for (int k = 0; k < rank; k += hn::MaxLanes(wide)) {
      const auto x = hn::Load(packed, in + i * width + k);
      if constexpr (std::is_same_v<T, float>) {
        hn::StoreU(hn::Mul(hn::PromoteTo(wide, x), hn::Set(wide, scale)), wide, out + i * rank + k);
      } else {
        hn::StoreU(hn::Mul(x, hn::Set(wide, scale)), wide, out + i * rank + k);
      }
    }
  }
  SparseReference<T>().unpack(count - fast, rank, scale, in + fast * width, out + fast * rank);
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
constexpr SparseKernels<T> kKernels = {
    Gather<T>, Scatter<T>, AddScaledColumns<T>, AddSquares<T>, Pack<T>, Unpack<T>, Axpby<T>, Dot<T>};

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
