#include <algorithm>
#include <cmath>
#include <numeric>

#include "solvers/kernels/sparse.h"

namespace lowrank::kernels {
namespace {

template <typename T>
T Dot(std::int64_t size, const T* x, const T* y) {
  return std::inner_product(x, x + size, y, T{0});
}

template <typename T>
void Axpby(std::int64_t size, T a, const T* x, T b, T* y) {
  for (std::int64_t i = 0; i < size; ++i) y[i] = a * x[i] + b * y[i];
}

template <typename T>
void Gather(const SparseRows& rows, int width, const T* values, const T* right, T* out) {
  for (std::int64_t i = rows.first; i < rows.last; ++i) {
    for (std::int64_t e = rows.start[i]; e < rows.start[i + 1]; ++e) {
      Axpby<T>(width, values[e], right + std::int64_t{rows.column[e]} * width, 1, out + i * width);
    }
  }
}

template <typename T>
void Scatter(const SparseRows& rows, int width, const T* values, const T* left, T* out) {
  for (std::int64_t i = rows.first; i < rows.last; ++i) {
    for (std::int64_t e = rows.start[i]; e < rows.start[i + 1]; ++e) {
      Axpby<T>(width, values[e], left + i * width, 1, out + std::int64_t{rows.column[e]} * width);
    }
  }
}

template <typename T>
void AddScaledColumns(std::int64_t count, int width, const T* scales, const T* x, T* y) {
  for (std::int64_t k = 0; k < count * width; ++k) y[k] += x[k] * scales[k % width];
}

template <typename T>
void AddSquares(std::int64_t count, int width, const T* x, T* sums) {
  for (std::int64_t k = 0; k < count * width; ++k) sums[k % width] += x[k] * x[k];
}

template <typename T>
double Pack(std::int64_t count, int rank, double scale, const double* in, std::int64_t stride, T* out) {
  const std::int64_t width = PaddedWidth(rank);
  std::fill_n(out, count * width, T{0});
  double largest = 0;
  for (std::int64_t i = 0; i < count; ++i) {
    for (int k = 0; k < rank; ++k) {
      out[i * width + k] = static_cast<T>(scale * in[i * stride + k]);
      largest = std::max(largest, std::abs(in[i * stride + k]));
    }
  }
  return largest;
}

template <typename T>
void Unpack(std::int64_t count, int rank, double scale, const T* in, double* out) {
  for (std::int64_t i = 0; i < count; ++i) {
    for (int k = 0; k < rank; ++k) out[i * rank + k] = scale * in[i * PaddedWidth(rank) + k];
  }
}

}  // namespace

template <typename T>
const SparseKernels<T>& SparseReference() {
  static constexpr SparseKernels<T> kKernels = {
      Gather<T>, Scatter<T>, AddScaledColumns<T>, AddSquares<T>, Pack<T>, Unpack<T>, Axpby<T>, Dot<T>};
  return kKernels;
}

template const SparseKernels<float>& SparseReference();
template const SparseKernels<double>& SparseReference();

}  // namespace lowrank::kernels
