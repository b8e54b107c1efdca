#include "solvers/operators/dense_input.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <string>
#include <vector>

#include "lowrank/error.h"
#include "solvers/core/text.h"
#include "solvers/operators/row_sweep.h"

namespace lowrank {
namespace {

struct Array {
  const char* name;
  std::span<const double> values;
  std::vector<std::int64_t> shape;
  bool complex = false;
};

// The operator's arrays, then y.
std::vector<Array> Arrays(const Sensing& s) {
  return {{"A", s.a, {std::ssize(s.y), s.rows, s.cols}}, {"y", s.y, {std::ssize(s.y)}}};
}

std::vector<Array> Arrays(const Quadratic& q) {
  std::vector<Array> arrays = {{"P", q.p, {std::ssize(q.y), q.dimension}, q.complex}};
  if (!q.p_minus.empty()) arrays.push_back({"P_minus", q.p_minus, arrays[0].shape, q.complex});
  arrays.push_back({"y", q.y, {std::ssize(q.y)}});
  return arrays;
}

std::vector<Array> Arrays(const Bilinear& b) {
  const std::int64_t count = std::ssize(b.y);
  return {{"P", b.p, {count, b.rows}}, {"Q", b.q, {count, b.cols}}, {"y", b.y, {count}}};
}

std::vector<Array> Arrays(const Diffraction& d) {
  const std::vector<std::int64_t> shape = {std::ssize(d.y) / (d.height * d.width), d.height, d.width};
  if (std::ssize(d.y) % (d.height * d.width) != 0) {
    throw InputError("y", Text("y holds ", Counted(std::ssize(d.y), "value"),
                               ", which is no whole number of ", d.height, " x ", d.width, " patterns."));
  }
  return {{"masks", d.masks, shape, true}, {"y", d.y, shape}};
}

std::string Joined(const std::vector<std::int64_t>& numbers) {
  std::vector<std::string> items;
  items.reserve(numbers.size());
  for (const std::int64_t number : numbers) items.push_back(Text(number));
  return Listed(items);
}

void CheckSize(const Array& array) {
  double expected = array.complex ? 2 : 1;  // a product of integers could overflow
  for (const std::int64_t extent : array.shape) expected *= static_cast<double>(extent);
  if (expected == static_cast<double>(array.values.size())) return;
  throw InputError(array.name, Text(array.name, " holds ", Counted(std::ssize(array.values), "real number"),
                                    ", but to match y it must be a ", array.complex ? "complex " : "real ",
                                    "array of shape (", Joined(array.shape), ")."));
}

[[noreturn]] void RefuseValue(const Array& array, std::int64_t at) {
  const bool nan = std::isnan(array.values[at]);
  if (array.complex) at /= 2;
  std::vector<std::int64_t> position(array.shape.size());
  for (auto axis = std::ssize(position) - 1; axis >= 0; at /= array.shape[axis--]) {
    position[axis] = at % array.shape[axis];
  }
  throw InputError(array.name, Text(array.name, "[", Joined(position), "] is ", nan ? "NaN" : "infinite",
                                    "; every value must be finite."));
}

// Returns the sum of squares, which may have overflowed.
double CheckFinite(const Array& array) {
  constexpr Index kPiece = 4096;
  double total = 0;
  for (Index first = 0; first < std::ssize(array.values); first += kPiece) {
    const Index size = std::min(kPiece, std::ssize(array.values) - first);
    const double squares = SumOfSquares(array.values.data() + first, size);
    total += squares;
    if (std::isfinite(squares)) continue;
    for (Index at = first; at < first + size; ++at) {
      if (!std::isfinite(array.values[at])) RefuseValue(array, at);
    }
  }
  return total;
}

void CheckOperatorValues(const Array& array) {
  const double mean_square = CheckFinite(array) / static_cast<double>(array.values.size());
  if (IsUsableMeanSquare(mean_square)) return;
  if (std::ranges::all_of(array.values, [](double value) { return value == 0; })) {
    throw InputError(array.name, Text(array.name, " is all zeros, so it measures nothing."));
  }
  throw InputError(array.name,
                   Text("The values of ", array.name, " are too ", mean_square > 1 ? "large" : "small",
                        " to compute with; rescale them to a root mean square between 1e-50 and 1e50."));
}

void CheckArrays(const std::vector<Array>& arrays, bool operator_values) {
  std::ranges::for_each(arrays, CheckSize);
  CheckFinite(arrays.back());
  if (operator_values) std::for_each(arrays.begin(), arrays.end() - 1, CheckOperatorValues);
}

}  // namespace

Dimensions Measure(const Sensing& sensing) {
  return {Model::kSensing, sensing.rows, sensing.cols, std::ssize(sensing.y)};
}

Dimensions Measure(const Quadratic& quadratic) {
  return {Model::kQuadratic, quadratic.dimension, quadratic.dimension, std::ssize(quadratic.y),
          quadratic.complex};
}

Dimensions Measure(const Bilinear& bilinear) {
  return {Model::kBilinear, bilinear.rows, bilinear.cols, std::ssize(bilinear.y)};
}

Dimensions Measure(const Diffraction& diffraction) {
  constexpr std::int64_t kMostPixels = std::numeric_limits<std::int32_t>::max() / 2;
  const std::int64_t height = diffraction.height;
  const std::int64_t width = diffraction.width;
  if (height < 1 || width < 1 || height > kMostPixels / width) {
    throw InputError("masks", Text("The masks are ", height, " x ", width, ", but must have from 1 to ",
                                   kMostPixels, " pixels."));
  }
  return {Model::kDiffraction, height * width, height * width, std::ssize(diffraction.y), true};
}

void Check(const Sensing& sensing) { CheckArrays(Arrays(sensing), true); }
void Check(const Quadratic& quadratic) { CheckArrays(Arrays(quadratic), true); }
void Check(const Bilinear& bilinear) { CheckArrays(Arrays(bilinear), true); }
void Check(const Diffraction& diffraction) { CheckArrays(Arrays(diffraction), true); }

void CheckLayout(const Sensing& sensing) { CheckArrays(Arrays(sensing), false); }
void CheckLayout(const Quadratic& quadratic) { CheckArrays(Arrays(quadratic), false); }
void CheckLayout(const Bilinear& bilinear) { CheckArrays(Arrays(bilinear), false); }

void CheckSizes(const Sensing& sensing) { std::ranges::for_each(Arrays(sensing), CheckSize); }
void CheckSizes(const Quadratic& quadratic) { std::ranges::for_each(Arrays(quadratic), CheckSize); }
void CheckSizes(const Bilinear& bilinear) { std::ranges::for_each(Arrays(bilinear), CheckSize); }

}  // namespace lowrank
