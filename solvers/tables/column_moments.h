// The location and scale of each column.
#pragma once

#include <vector>

#include "solvers/core/shards.h"
#include "solvers/tables/cells.h"

namespace lowrank::tables {

class ColumnMoments {
 public:
  explicit ColumnMoments(Index cols) : sums_(cols) {}

  void Add(Index col, double value) {
    Sums& sums = sums_[col];
    if (sums.count++ == 0) sums.origin = value;
    sums.first += value - sums.origin;
    sums.second += (value - sums.origin) * (value - sums.origin);
  }

  void Add(const ColumnMoments& more);

  // Takes in what the other shards have added.
  void Pool(Shards& shards);

  [[nodiscard]] Vector Counts() const;
  [[nodiscard]] Vector Means() const;
  [[nodiscard]] double OverallMean() const;

  // Whether the columns' means differ by much more than the values within a column do.
  [[nodiscard]] bool LevelsDiffer() const;

  // Positive standard deviations. Those of thin columns are drawn towards the typical one, as far as chance
  // could explain the difference, and a column with no variation takes the typical one.
  [[nodiscard]] Vector Scales() const;

 private:
  // Of the values less the column's first, so that a large offset cancels exactly.
  struct Sums {
    double count = 0;
    double origin = 0;
    double first = 0;
    double second = 0;

    // The same values, less another origin.
    [[nodiscard]] Sums About(double other) const;
    [[nodiscard]] double mean() const { return count > 0 ? origin + first / count : 0; }
    [[nodiscard]] double squares() const { return count > 0 ? second - first * first / count : 0; }
  };

  std::vector<Sums> sums_;
};

ColumnMoments MomentsOf(const Lines& rows);

}  // namespace lowrank::tables
