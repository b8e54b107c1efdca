#pragma once

#include "solvers/linalg/matrix.h"

namespace lowrank {

// vector.resize(size), in huge pages if it is large: faulting in small ones takes longer than filling them.
void ResizeLarge(Vector& vector, Index size);

}  // namespace lowrank
