// A plan in words.
#pragma once

#include "lowrank/solution.h"
#include "solvers/operators/sparse_pattern.h"
#include "solvers/tables/plan.h"

namespace lowrank::tables {

// Writes the explanation, the warnings and the model. The data is `scale` times the table.
void Report(const Plan& plan, Uncertainty uncertainty, const SparsePattern& pattern, double scale,
            Solution& solution);

}  // namespace lowrank::tables
