// Passes over the entries of a sparse pattern. Each call runs on one thread, over one tile.
//
// Factors are packed as sparse.h says. Below, e is an entry, i its row and j its column; L_i and R_j are rows
// of the point, and a_i and b_j of the step.
#pragma once

#include <array>
#include <cstdint>

namespace lowrank::kernels {

constexpr int kRunsInQuad = 4;

// Four equally long runs of entries, each along one row, which are taken in lock step. Four sums are then in
// flight at once and share their shuffles, and as quads come in order of length, the loops are predictable.
struct Quad {
  std::array<std::uint16_t, kRunsInQuad> row;
  std::uint16_t length;
};

// The number of the first entry of each run.
using QuadEntries = std::array<std::uint32_t, kRunsInQuad>;

// Kernels read this many quads past a tile's own, to prefetch what those will need.
constexpr int kQuadsAhead = 4;

// The entries that lie in a few rows and a panel of columns. Its small numbers count from the `first_` ones.
struct Tile {
  const Quad* quads = nullptr;
  const QuadEntries* entries = nullptr;
  const std::uint16_t* columns = nullptr;  // in tile order: by quad, then by place in the run, then by run
  std::int32_t quad_count = 0;
  std::int32_t loose = 0;  // up to three entries left over, which are the first of one more quad
  std::int64_t first_row = 0;
  std::int64_t first_column = 0;
  std::int64_t first_entry = 0;
  std::int64_t first_place = 0;  // in tile order
};

// Calls visit(e, place, i, j) for each entry, in tile order.
template <typename Visit>
void ForEntries(const Tile& tile, const Visit& visit) {
  std::int64_t place = 0;
  const auto step = [&](std::int32_t quad, int along, int runs) {
#pragma GCC unroll 4
    for (int run = 0; run < runs; ++run, ++place) {
      visit(tile.first_entry + tile.entries[quad][run] + along, tile.first_place + place,
            tile.first_row + tile.quads[quad].row[run], tile.first_column + tile.columns[place]);
    }
  };
  for (std::int32_t quad = 0; quad < tile.quad_count; ++quad) {
    for (int along = 0; along < tile.quads[quad].length; ++along) step(quad, along, kRunsInQuad);
  }
  step(tile.quad_count, 0, tile.loose);
}

template <typename T>
struct FactorPair {
  T* left = nullptr;
  T* right = nullptr;
};

// Arrays with a number for each entry are indexed by e in double precision. In single precision they are
// copies anyway, so they are in tile order, which streams.
template <typename T>
struct PassOperands {
  int width = 0;
  const T* values = nullptr;
  FactorPair<const T> point = {};
  FactorPair<const T> step = {};
  FactorPair<T> out = {};
};

template <typename T>
struct PassKernels {
  // out.left_i += values_e R_j and out.right_j += values_e L_i. A null half of `out` is skipped.
  void (*spread)(const Tile& tile, const PassOperands<T>& operands);

  // `spread` of values_e (a_i . R_j + L_i . b_j), where null values are all ones. If one half of `out` is
  // null, only the same half of the step counts, which gives the system's blocks off the diagonal.
  void (*normal)(const Tile& tile, const PassOperands<T>& operands);
};

// For float and double: the best implementation that this CPU runs, and the plain loops that define it.
template <typename T>
const PassKernels<T>& Passes();
template <typename T>
const PassKernels<T>& PassesReference();

// out_e = L_i . R_j
void Sample(const Tile& tile, int width, FactorPair<const double> point, double* out);
void SampleReference(const Tile& tile, int width, FactorPair<const double> point, double* out);

}  // namespace lowrank::kernels
