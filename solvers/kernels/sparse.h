// The entries operator's loops over whole lines and over factors. Each call runs on one thread.
//
// Factors are packed: row after row, each padded with zeros to PaddedWidth(rank), from a 64-byte boundary.
// Below, e is an entry, i its row and j its column; R_j is a row of the packed factor `right`.
#pragma once

#include <cstddef>
#include <cstdint>

namespace lowrank::kernels {

// 4, 8 or a multiple of 16, so that a row is a whole number of vectors on every target.
constexpr int PaddedWidth(int rank) {
  if (rank <= 8) return rank <= 4 ? 4 : 8;
  return (rank + 15) / 16 * 16;
}

// Rows first to last - 1 of a sparse pattern. Row i holds entries start[i] to start[i + 1] - 1.
struct SparseRows {
  const std::int64_t* start = nullptr;
  const std::int32_t* column = nullptr;
  std::int64_t first = 0;
  std::int64_t last = 0;
};

template <typename T>
struct SparseKernels {
  // out_i += values_e R_j
  void (*gather)(const SparseRows& rows, int width, const T* values, const T* right, T* out);
  // out_j += values_e times row i of `left`
  void (*scatter)(const SparseRows& rows, int width, const T* values, const T* left, T* out);

  // y_i += x_i scales, element by element, for `count` rows.
  void (*add_scaled_columns)(std::int64_t count, int width, const T* scales, const T* x, T* y);

  // sums += the squares of `count` rows, element by element.
  void (*add_squares)(std::int64_t count, int width, const T* x, T* sums);

  // Between `count` packed rows and rows of `rank` doubles, times `scale`. `pack` returns the largest
  // magnitude that it read.
  double (*pack)(std::int64_t count, int rank, double scale, const double* in, std::int64_t stride, T* out);
  void (*unpack)(std::int64_t count, int rank, double scale, const T* in, double* out);

  // y = a x + b y, and x . y, on any number of values at any address.
  void (*axpby)(std::int64_t size, T a, const T* x, T b, T* y);
  T (*dot)(std::int64_t size, const T* x, const T* y);
};

// For float and double: the best implementation that this CPU runs, and the plain loops that define it.
template <typename T>
const SparseKernels<T>& Sparse();
template <typename T>
const SparseKernels<T>& SparseReference();

}  // namespace lowrank::kernels
