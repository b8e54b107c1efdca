#include <algorithm>
#include <vector>

#include "solvers/kernels/blocks.h"

namespace lowrank::kernels {
namespace {

// Reduces [a | identity] to [identity | inverse].
template <typename T>
void Invert(std::int64_t n, T* a, T* inverse) {
  std::fill_n(inverse, n * n, T{0});
  for (std::int64_t p = 0; p < n; ++p) inverse[p * n + p] = 1;
  for (std::int64_t p = 0; p < n; ++p) {
    const T pivot = a[p * n + p];
    for (T* matrix : {a, inverse})
      SparseReference<T>().axpby(n, 0, matrix + p * n, 1 / pivot, matrix + p * n);
    for (std::int64_t q = 0; q < n; ++q) {
      const T factor = q == p ? 0 : a[q * n + p];
      for (T* matrix : {a, inverse})
        SparseReference<T>().axpby(n, -factor, matrix + p * n, 1, matrix + q * n);
    }
  }
}

template <typename T>
T InvertBlocks(const SparseRows& rows, const BlockSpec<T>& spec, const T* right, T* blocks) {
  const std::int64_t rank = spec.rank;
  const std::int64_t width = PaddedWidth(spec.rank);
  T amplification = 0;
  for (std::int64_t i = rows.first; i < rows.last; ++i) {
    std::vector<T> gram(rank * rank);
    T* const block = blocks + i * rank * rank;
    if (spec.stage == BlockStage::kInvert) std::copy_n(block, gram.size(), gram.begin());
    for (std::int64_t e = rows.start[i]; e < rows.start[i + 1] && spec.stage != BlockStage::kInvert; ++e) {
      const T* row = right + rows.column[e] * width;
      const T weight = spec.weights != nullptr ? spec.weights[e] : 1;
      for (std::int64_t p = 0; p < rank; ++p)
        SparseReference<T>().axpby(rank, weight * row[p], row, 1, &gram[p * rank]);
    }
    if (spec.stage == BlockStage::kSum) {
      std::ranges::copy(gram, block);
      continue;
    }
    for (std::int64_t p = 0; p < rank; ++p)
      gram[p * rank + p] = gram[p * rank + p] * spec.inflation + spec.shift[p];
    const std::vector<T> adjusted = gram;
    Invert(rank, gram.data(), block);
    for (std::int64_t p = 0; p < rank; ++p)
      amplification = std::max(amplification, adjusted[p * rank + p] * block[p * rank + p]);
  }
  return amplification;
}

template <typename T>
void MultiplyBlocks(std::int64_t count, int rank, const T* blocks, const T* in, T* out) {
  const std::int64_t width = PaddedWidth(rank);
  std::fill_n(out, count * width, T{0});
  for (std::int64_t i = 0; i < count; ++i) {
    for (std::int64_t p = 0; p < rank; ++p) {
      SparseReference<T>().axpby(rank, in[i * width + p], blocks + (i * rank + p) * rank, 1, out + i * width);
    }
  }
}

}  // namespace

template <typename T>
const BlockKernels<T>& BlocksReference() {
  static constexpr BlockKernels<T> kKernels = {InvertBlocks<T>, MultiplyBlocks<T>};
  return kKernels;
}

template const BlockKernels<float>& BlocksReference();
template const BlockKernels<double>& BlocksReference();

}  // namespace lowrank::kernels
