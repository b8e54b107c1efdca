// A table as the statistical models see it: without its empty lines, and with cells to hold out.
#pragma once

#include <cstdint>
#include <vector>

#include "solvers/linalg/random.h"
#include "solvers/tables/cells.h"
#include "solvers/tables/estimate.h"
#include "solvers/tables/uncertainty.h"

namespace lowrank::tables {

struct HeldCell {
  Index entry = 0;
  Index row = 0;
  Index col = 0;
  double value = 0;
};

// Cells held out together, in the order of their entries. Every line keeps at least one cell.
using Fold = std::vector<HeldCell>;

class Table {
 public:
  explicit Table(Lines all_rows);

  [[nodiscard]] Index rows() const { return lines_.size(); }
  [[nodiscard]] Index cols() const { return lines_.length; }
  [[nodiscard]] Index entries() const { return lines_.entries(); }
  [[nodiscard]] Index short_side() const { return std::min(rows(), cols()); }
  [[nodiscard]] double cells() const { return static_cast<double>(rows()) * static_cast<double>(cols()); }
  [[nodiscard]] const Vector& row_counts() const { return row_side_.counts; }
  [[nodiscard]] const Vector& col_counts() const { return col_side_.counts; }
  // Errors are compared in these units, so that every column counts whatever it is measured in.
  [[nodiscard]] const Vector& scales() const { return scales_; }

  // Disjoint folds: as many as it takes to hold out a few thousand cells, a tenth of the table at a time.
  [[nodiscard]] std::vector<Fold> DrawFolds(Random& random) const;

  [[nodiscard]] Lines Without(const Fold& fold) const;

  // The same estimate with its components in order of their importance to the observed cells.
  [[nodiscard]] Estimate Ordered(Team& team, const Estimate& estimate) const;

  // From and to the whole table, in which an empty line is like a typical new one.
  [[nodiscard]] Estimate Narrowed(const LowRank& x) const;
  [[nodiscard]] LowRank Widened(Team& team, const Estimate& estimate, Index rank) const;
  [[nodiscard]] Uncertainty Widened(Uncertainty uncertainty) const;

 private:
  struct Side {
    explicit Side(const Vector& all_counts);
    [[nodiscard]] Matrix Widened(const MatrixView& part) const;

    Index whole = 0;
    std::vector<std::int32_t> kept;
    Vector counts;
  };

  Side row_side_;
  Side col_side_;
  Lines lines_;
  Vector scales_;
};

}  // namespace lowrank::tables
