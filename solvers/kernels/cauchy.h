// The hot loop of robust PCA: residuals of a dense block, and their Cauchy weights, in one reading.
#pragma once

#include <cstdint>

#include "solvers/kernels/rows.h"

namespace lowrank::kernels {

// Larger residuals than this many scales count as this many, which keeps their squares in single precision.
constexpr double kMostScales = 1e15;

// For each cell:   e = y - left right,   t = e / scale,   w = 1 / (1 + (t sharpness)^2),
// where the sharpness is the lesser of its row's and its column's. Only e needs double precision.
struct CauchyBlock {
  Strided<const double> y;  // count x length
  std::int64_t count = 0;
  std::int64_t length = 0;
  std::int64_t rank = 0;
  Strided<const double> left;   // count x rank
  Strided<const double> right;  // rank x length
  double scale = 1;
  float bound = 0;
  const float* row_sharpness = nullptr;
  const float* col_sharpness = nullptr;
  Strided<float> pulls;          // = w t
  float* row_weights = nullptr;  // = the sum of w along each row
  float* col_weights = nullptr;  // += the sum of w down each column
};

struct CauchyTotals {
  double squares = 0;           // of e
  double magnitudes = 0;        // of e
  double weighted_squares = 0;  // w t^2
  double within = 0;            // how many |t| are at most the bound

  void Add(const CauchyTotals& more) {
    squares += more.squares;
    magnitudes += more.magnitudes;
    weighted_squares += more.weighted_squares;
    within += more.within;
  }
};

// With the best instructions that this CPU runs, and as the plain loops that define it.
CauchyTotals WeighResiduals(const CauchyBlock& block);
CauchyTotals WeighResidualsReference(const CauchyBlock& block);

}  // namespace lowrank::kernels
