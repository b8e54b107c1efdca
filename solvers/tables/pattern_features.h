// What the pattern of observed cells says about each line: people choose what they rate.
#pragma once

#include <array>

#include "solvers/linalg/random.h"
#include "solvers/tables/cells.h"

namespace lowrank::tables {

// The leading columns of a line's features: a constant, and the standardised logarithm of its count.
constexpr Index kPlainFeatures = 2;

// Whether the pattern has more structure than cells drawn at random would.
bool PatternIsInformative(Team& team, const Lines& rows, Random& random);

// The features of the rows and of the columns. With `embedded`, the plain ones are followed by the line's
// coordinates in the pattern's leading singular vectors, of mean square length one.
std::array<Matrix, 2> PatternFeatures(Team& team, const Lines& rows, const Lines& cols, bool embedded,
                                      Random& random);

}  // namespace lowrank::tables
