// What a linear model leaves: rows that lie close together tend to miss in the same direction.
#pragma once

#include "solvers/tables/table.h"

namespace lowrank::tables {

// It needs the whole table in memory, and the distances between all its rows.
bool NeighboursAreAffordable(const Table& table);

// For each cell, a shrunk average of the residuals in its column over the nearest other rows.
Estimate NeighbourResiduals(Team& team, const Table& table, const Fold& fold, const Estimate& estimate);

// The estimate with each column held to the range of its entries. It is affordable where the above is.
Estimate WithinRange(Team& team, const Table& table, const Fold& fold, const Estimate& estimate);

}  // namespace lowrank::tables
