// The hot loops of the dense operators: products of a matrix, read once row by row, with a few vectors.
// Each call runs on one thread, and takes any sizes at any addresses.
#pragma once

#include <cstdint>
#include <type_traits>

namespace lowrank::kernels {

// An IEEE half-precision number, for storage only.
struct Half {
  std::uint16_t bits;
};

// The type in which numbers stored as S are multiplied.
template <typename S>
using Working = std::conditional_t<std::is_same_v<S, double>, double, float>;

// Rows that begin `stride` numbers apart.
template <typename T>
struct Strided {
  T* data = nullptr;
  std::int64_t stride = 0;

  [[nodiscard]] T* row(std::int64_t i) const { return data + i * stride; }
};

// Either or both of these products with a count x length matrix A; one whose result is null is skipped.
//
//   dots = A vectors^T           sums += coefficients^T A
template <typename S>
struct RowProducts {
  Strided<const S> a;
  std::int64_t count = 0;
  std::int64_t length = 0;
  std::int64_t width = 0;
  Strided<const Working<S>> vectors = {};       // width x length
  Strided<Working<S>> dots = {};                // count x width
  Strided<const Working<S>> coefficients = {};  // count x width
  Strided<Working<S>> sums = {};                // width x length
};

// S is double, float or Half.
template <typename S>
struct RowKernels {
  void (*multiply)(const RowProducts<S>& products);
  // out = scale in, rounded.
  void (*narrow)(std::int64_t size, double scale, const double* in, S* out);
};

// The best implementation that this CPU runs, and the plain loops that define it.
template <typename S>
const RowKernels<S>& Rows();
template <typename S>
const RowKernels<S>& RowsReference();

// The value of a finite half-precision number, and the one nearest to a value within their range.
float ToFloat(Half half);
Half ToHalf(float value);

}  // namespace lowrank::kernels
