#include <algorithm>
#include <vector>

#include "solvers/kernels/butterflies.h"

namespace lowrank::kernels {

void ButterfliesReference(const FourierStage& stage, std::int64_t points, double* panel) {
  const std::vector<double> before(panel, panel + points * kPanelPoint);
  for (std::int64_t point = 0; point < points; ++point) {
    const std::int64_t k = point % stage.gap;
    const std::int64_t p = point / stage.gap % stage.radix;
    for (std::int64_t signal = 0; signal < kPanelSignals; ++signal) {
      std::complex<double> sum;
      for (std::int64_t q = 0; q < stage.radix; ++q) {
        const double* const from = &before[(point + (q - p) * stage.gap) * kPanelPoint + signal];
        sum += std::complex(from[0], from[kPanelSignals]) * stage.roots[p * q % stage.radix];
      }
      sum *= stage.twiddles[k * stage.radix + p];
      panel[point * kPanelPoint + signal] = sum.real();
      panel[point * kPanelPoint + kPanelSignals + signal] = sum.imag();
    }
  }
}

}  // namespace lowrank::kernels
