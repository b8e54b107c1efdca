#pragma once

#include "solvers/linalg/matrix.h"

namespace lowrank {

// These resize, asking for huge pages: touching a large array for the first time then costs a fraction.
void ResizeLarge(Vector& vector, Index size);
void ResizeLarge(Matrix& matrix, Index rows, Index cols);

}  // namespace lowrank
