// Chooses a statistical model for noisy entries on held-out cells, then fits it to all of them.
#pragma once

#include <memory>

#include "solvers/core/method.h"

namespace lowrank::tables {

// `task.start` is the least-squares fit, whose prediction error is estimated at `least_squares_error` in the
// units of ColumnMoments::Scales. With a state from State(), it is the checkpoint's estimate instead.
// Returns null if the table is too small to hold cells out.
std::unique_ptr<Method> NewModelSearch(Task task, double least_squares_error);

// Whether a checkpoint's state is this method's.
bool IsModelSearchState(const Figures& state);

}  // namespace lowrank::tables
