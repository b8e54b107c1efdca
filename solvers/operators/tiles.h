// A sparse pattern cut into tiles for the kernels: windows of rows by panels of columns.
#pragma once

#include <functional>
#include <vector>

#include "solvers/kernels/passes.h"
#include "solvers/operators/sparse_pattern.h"

namespace lowrank {

// The arrays with a row for each column that a pass reads or writes at random.
struct ColumnArrays {
  Index row_bytes = 1;
  std::vector<const void*> starts = {};
};

class Tiles {
 public:
  using Visitor = std::function<void(int part, const kernels::Tile&)>;

  Tiles(Team& team, const SparsePattern& pattern);

  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] Index cols() const { return cols_; }
  [[nodiscard]] Index entries() const { return entries_; }

  // How many parts a pass is worth, with factors of this width.
  [[nodiscard]] int PartsFor(const Team& team, int width) const;

  // Hands over every tile once. Parts own whole rows. `prepare` sees a part's rows before any is visited, and
  // names its arrays, which the order of the visits then keeps in cache.
  void Visit(Team& team, int parts, const std::function<ColumnArrays(Range)>& prepare,
             const Visitor& visit) const;

  // out_e = L_i . R_j, for packed factors of this width.
  void Sample(Team& team, int width, kernels::FactorPair<const double> point, double* out) const;

  // Fills `out` with `scale` times the values, in tile order. Returns the values' largest magnitude.
  double Narrow(Team& team, const double* values, double scale, kernels::Buffer<float>& out) const;

 private:
  struct Window {
    Index first_row = 0;
    Index first_entry = 0;
    std::vector<kernels::Quad> quads = {};
    std::vector<kernels::QuadEntries> entries = {};
    std::vector<kernels::Tile> tiles = {};  // those that are not empty, from left to right
  };

  class Cutter;

  [[nodiscard]] Index FirstWindowOfPart(Index part, Index parts) const;
  void VisitBand(Team& team, Range windows, const ColumnArrays& arrays, const Visitor& visit) const;

  Index rows_, cols_, entries_;
  Index panel_width_;
  std::vector<Window> windows_;  // and an empty one to mark the end
  kernels::Buffer<std::uint16_t> columns_;
};

}  // namespace lowrank
