// What is known of the matrix X: one struct for each measurement model.
//
// These are views. The memory, which may be a mapped file, belongs to the caller and must outlive the solve.
// Arrays are in row-major order, and a complex number is two doubles, real part first.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <variant>

namespace lowrank {

// value[k] = X[row[k], col[k]], 0-based and in any order.
struct Entries {
  std::int64_t rows = 0;
  std::int64_t cols = 0;
  std::span<const std::int32_t> row;
  std::span<const std::int32_t> col;
  std::span<const double> value;
};

// X itself, with NaN for the holes.
struct DenseEntries {
  std::int64_t rows = 0;
  std::int64_t cols = 0;
  std::span<const double> value;  // (rows, cols)
};

// y[k] = sum(A[k] * X).
struct Sensing {
  std::int64_t rows = 0;
  std::int64_t cols = 0;
  std::span<const double> a;  // (n, rows, cols)
  std::span<const double> y;
};

// y[k] = P[k] X P[k]^H for a positive semidefinite X, less the same term in P_minus if that is given.
struct Quadratic {
  std::int64_t dimension = 0;
  bool complex = false;
  std::span<const double> p;        // (n, dimension)
  std::span<const double> p_minus;  // the same, or empty
  std::span<const double> y;
};

// y[k] = P[k] X Q[k]^T.
struct Bilinear {
  std::int64_t rows = 0;
  std::int64_t cols = 0;
  std::span<const double> p;  // (n, rows)
  std::span<const double> q;  // (n, cols)
  std::span<const double> y;
};

// y[l] = abs(fft2(masks[l] * x))^2 for an image x; X = x x^H with x flattened by rows.
struct Diffraction {
  std::int64_t height = 0;
  std::int64_t width = 0;
  std::span<const double> masks;  // (patterns, height, width), complex
  std::span<const double> y;      // (patterns, height, width)
};

using Measurements = std::variant<Entries, DenseEntries, Sensing, Quadratic, Bilinear, Diffraction>;

enum class Model : std::uint8_t { kEntries, kSensing, kQuadratic, kBilinear, kDiffraction };

struct Dimensions {
  Model model = Model::kEntries;
  std::int64_t rows = 0;
  std::int64_t cols = 0;
  std::int64_t count = 0;  // measurements; holes do not count
  bool complex = false;
};

// "entries", "sensing" and so on.
std::string_view ModelName(Model model);

Dimensions DimensionsOf(const Measurements& measurements);

// Reads every value. Throws InputError for no data, mismatched lengths, a value that is not finite, an index
// out of range or a duplicate cell, naming the array and the position.
void Validate(const Measurements& measurements);

}  // namespace lowrank
