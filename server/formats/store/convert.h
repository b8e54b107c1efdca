// Shapes, and numbers of any type as doubles.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "server/formats/array.h"

namespace lowrank::formats {

// Converts whole numbers of `type`. `out` has room for one double for each, or two if they are complex.
void ToDoubles(Scalar type, std::string_view bytes, double* out);

// Turns big-endian numbers into little-endian ones.
void SwapBytes(Scalar type, std::span<char> bytes);

// The product of the lengths. Refuses, naming the array, a negative length or a product past any real size.
std::int64_t ElementCount(std::span<const std::int64_t> shape, std::string_view array);

// Whether at most one axis is longer than 1, so that row-major and column-major order are the same.
bool IsVector(const Shape& shape);

// "(3, 4)", as Python writes it.
std::string ShapeText(const Shape& shape);

// "A[2, 0, 1]" for the element at `position`. The first length is not used in row-major order.
std::string ElementName(std::string_view array, const Shape& shape, std::int64_t position,
                        bool column_major = false);

// "NaN" or "infinite".
std::string_view NonFiniteName(double value);

}  // namespace lowrank::formats
