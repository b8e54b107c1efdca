// Synthetic problems with a known answer, drawn as the papers draw them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "lowrank/factors.h"
#include "lowrank/measurements.h"

namespace lowrank {

// The truth has random orthonormal factors, and singular values falling geometrically from `condition` to 1.
// Operators are standard Gaussian, and masks are drawn from 1, -1, i and -i. Cells are uniform without
// repeats, and are redrawn, within reason, until every row and column has as many as the rank.
struct Recipe {
  Model model = Model::kEntries;
  std::int64_t rows = 100;                          // for diffraction, the image's height
  std::optional<std::int64_t> cols = std::nullopt;  // and its width; unset: the same as `rows`
  int rank = 1;
  double condition = 1;
  // The number of measurements, which diffraction rounds up to whole patterns. Entries that cover the whole
  // matrix are written as M. Unset: `oversampling` times the truth's degrees of freedom, or every cell.
  std::optional<std::int64_t> count = std::nullopt;
  double oversampling = 5;
  double noise = 0;          // Gaussian, relative to the root mean square of the clean measurements
  double outliers = 0;       // the share of measurements given a Gaussian error of ten times that size
  bool psd = false;          // implied by quadratic and diffraction measurements
  bool complex = false;      // quadratic only; implied by diffraction
  bool symmetrized = false;  // quadratic only: adds P_minus
  std::uint64_t seed = 0;
};

enum class ElementType : std::uint8_t { kInt32, kInt64, kFloat64, kComplex128 };

// Takes a problem's arrays one after another, under their names in a .npz file.
class ArraySink {
 public:
  virtual ~ArraySink() = default;

  virtual void Begin(const std::string& name, ElementType type, const std::vector<std::int64_t>& shape) = 0;
  // The next elements of the array last begun, in row-major order. The memory is reused after the call.
  virtual void Append(std::span<const std::byte> bytes) = 0;
};

// Draws a problem into `sink` and returns its truth. Memory is proportional to the measured values and the
// factors, however large the operator is. Throws InputError, before writing anything, for a bad recipe.
Factors Generate(const Recipe& recipe, ArraySink& sink);

}  // namespace lowrank
