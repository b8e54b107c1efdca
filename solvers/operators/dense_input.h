// Measurements by a dense or structured operator, as the caller gives them: counting and checking.
#pragma once

#include "lowrank/measurements.h"

namespace lowrank {

Dimensions Measure(const Sensing& sensing);
Dimensions Measure(const Quadratic& quadratic);
Dimensions Measure(const Bilinear& bilinear);
Dimensions Measure(const Diffraction& diffraction);

// Throw InputError naming the array, and the first position at fault.
void Check(const Sensing& sensing);
void Check(const Quadratic& quadratic);
void Check(const Bilinear& bilinear);
void Check(const Diffraction& diffraction);

// All of Check but the operator's values, whose sum of squares reveals a bad one in a sweep that is needed
// anyway.
void CheckLayout(const Sensing& sensing);
void CheckLayout(const Quadratic& quadratic);
void CheckLayout(const Bilinear& bilinear);

// Only that the arrays' sizes match, which reads none of them.
void CheckSizes(const Sensing& sensing);
void CheckSizes(const Quadratic& quadratic);
void CheckSizes(const Bilinear& bilinear);

// False if an operator's array with this mean square would fail Check. Its fourth power must be a double.
inline bool IsUsableMeanSquare(double mean_square) { return mean_square > 1e-101 && mean_square < 1e101; }

}  // namespace lowrank
