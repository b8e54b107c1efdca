#include <algorithm>
#include <numeric>
#include <vector>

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

template <typename Visit>
void ForEntries(const SparseRows& rows, const Visit& visit) {
  for (std::int64_t i = rows.first; i < rows.last; ++i) {
    for (std::int64_t e = rows.begin[i]; e < rows.end[i]; ++e) visit(e, i, std::int64_t{rows.column[e]});
  }
}

template <typename T>
void Sample(const SparseRows& rows, int width, FactorPair<const T> point, T* out) {
  ForEntries(rows, [&](auto e, auto i, auto j) {
    out[e] = Dot(width, point.left + i * width, point.right + j * width);
  });
}

template <typename T>
void SpreadOne(std::int64_t i, std::int64_t j, int width, T value, FactorPair<const T> point,
               FactorPair<T> out) {
  if (out.left != nullptr) Axpby<T>(width, value, point.right + j * width, 1, out.left + i * width);
  if (out.right != nullptr) Axpby<T>(width, value, point.left + i * width, 1, out.right + j * width);
}

template <typename T>
void Spread(const SparseRows& rows, int width, const T* values, FactorPair<const T> point,
            FactorPair<T> out) {
  ForEntries(rows, [&](auto e, auto i, auto j) { SpreadOne(i, j, width, values[e], point, out); });
}

template <typename T>
void Normal(const SparseRows& rows, int width, const T* weights, FactorPair<const T> point,
            FactorPair<const T> step, FactorPair<T> out) {
  ForEntries(rows, [&](auto e, auto i, auto j) {
    const T change = Dot(width, step.left + i * width, point.right + j * width) +
                     Dot(width, point.left + i * width, step.right + j * width);
    SpreadOne(i, j, width, weights != nullptr ? weights[e] * change : change, point, out);
  });
}

// Reduces [a | identity] to [identity | inverse].
template <typename T>
void Invert(std::int64_t n, T* a, T* inverse) {
  std::fill_n(inverse, n * n, T{0});
  for (std::int64_t p = 0; p < n; ++p) inverse[p * n + p] = 1;
  for (std::int64_t p = 0; p < n; ++p) {
    const T pivot = a[p * n + p];
    for (T* matrix : {a, inverse}) Axpby<T>(n, 0, matrix + p * n, 1 / pivot, matrix + p * n);
    for (std::int64_t q = 0; q < n; ++q) {
      const T factor = q == p ? 0 : a[q * n + p];
      for (T* matrix : {a, inverse}) Axpby<T>(n, -factor, matrix + p * n, 1, matrix + q * n);
    }
  }
}

template <typename T>
void InvertBlocks(const SparseRows& rows, const BlockSpec<T>& spec, const T* right, T* blocks) {
  const std::int64_t rank = spec.rank;
  const std::int64_t width = PaddedWidth(spec.rank);
  for (std::int64_t i = rows.first; i < rows.last; ++i) {
    std::vector<T> gram(rank * rank);
    T* const block = blocks + i * rank * rank;
    if (spec.stage == BlockStage::kInvert) std::copy_n(block, gram.size(), gram.begin());
    for (std::int64_t e = rows.begin[i]; e < rows.end[i] && spec.stage != BlockStage::kInvert; ++e) {
      const T* row = right + rows.column[e] * width;
      const T weight = spec.weights != nullptr ? spec.weights[e] : 1;
      for (std::int64_t p = 0; p < rank; ++p) Axpby<T>(rank, weight * row[p], row, 1, &gram[p * rank]);
    }
    if (spec.stage == BlockStage::kSum) {
      std::ranges::copy(gram, block);
      continue;
    }
    for (std::int64_t p = 0; p < rank; ++p)
      gram[p * rank + p] = gram[p * rank + p] * spec.inflation + spec.shift[p];
    Invert(rank, gram.data(), block);
  }
}

template <typename T>
void MultiplyBlocks(std::int64_t count, int rank, const T* blocks, const T* in, T* out) {
  const std::int64_t width = PaddedWidth(rank);
  std::fill_n(out, count * width, T{0});
  for (std::int64_t i = 0; i < count; ++i) {
    for (std::int64_t p = 0; p < rank; ++p) {
      Axpby<T>(rank, in[i * width + p], blocks + (i * rank + p) * rank, 1, out + i * width);
    }
  }
}

template <typename T>
void AddScaledColumns(std::int64_t count, int width, const T* scales, const T* x, T* y) {
  for (std::int64_t k = 0; k < count * width; ++k) y[k] += x[k] * scales[k % width];
}

}  // namespace

template <typename T>
const SparseKernels<T>& SparseReference() {
  static constexpr SparseKernels<T> kKernels = {
      Sample<T>,         Spread<T>,           Normal<T>, InvertBlocks<T>,
      MultiplyBlocks<T>, AddScaledColumns<T>, Axpby<T>,  Dot<T>};
  return kKernels;
}

template const SparseKernels<float>& SparseReference();
template const SparseKernels<double>& SparseReference();

}  // namespace lowrank::kernels
