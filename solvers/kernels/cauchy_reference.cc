#include <algorithm>
#include <cmath>

#include "solvers/kernels/cauchy.h"

namespace lowrank::kernels {

CauchyTotals WeighResidualsReference(const CauchyBlock& block) {
  CauchyTotals totals;
  for (std::int64_t i = 0; i < block.count; ++i) {
    block.row_weights[i] = 0;
    for (std::int64_t k = 0; k < block.length; ++k) {
      double e = block.y.row(i)[k];
      for (std::int64_t j = 0; j < block.rank; ++j) e -= block.left.row(i)[j] * block.right.row(j)[k];
      const auto t = static_cast<float>(std::clamp(e / block.scale, -kMostScales, kMostScales));
      const float sharpened = t * std::min(block.row_sharpness[i], block.col_sharpness[k]);
      const float w = 1 / (1 + sharpened * sharpened);
      block.pulls.row(i)[k] = w * t;
      block.row_weights[i] += w;
      block.col_weights[k] += w;
      totals.Add({e * e, std::abs(e), w * t * t, std::abs(t) <= block.bound ? 1.0 : 0.0});
    }
  }
  return totals;
}

}  // namespace lowrank::kernels
