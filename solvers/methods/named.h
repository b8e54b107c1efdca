// The published algorithms, each in the file of its name.
#pragma once

#include "solvers/core/method.h"

namespace lowrank {

MethodEntry MatrixIrlsEntry();
MethodEntry RisroEntry();

}  // namespace lowrank
