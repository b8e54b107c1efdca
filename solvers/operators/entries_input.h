// Entries as the caller gives them: counting and checking.
#pragma once

#include "lowrank/measurements.h"

namespace lowrank {

Dimensions Measure(const Entries& entries);
Dimensions Measure(const DenseEntries& dense);

// Throw InputError naming the first position at fault.
void Check(const Entries& entries);
void Check(const DenseEntries& dense);

// Only that the arrays are equally long.
void CheckSizes(const Entries& entries);

// All of Check but the search for duplicate cells, which sorting reveals for free.
void CheckEach(const Entries& entries);

}  // namespace lowrank
