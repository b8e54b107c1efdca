// The hot loop of the Fourier transform, which runs on several signals at once.
#pragma once

#include <complex>
#include <cstdint>

namespace lowrank::kernels {

// A panel holds, for each point in turn, the real parts of this many signals and then their imaginary parts.
// It starts on a 64-byte boundary.
constexpr std::int64_t kPanelSignals = 8;
constexpr std::int64_t kPanelPoint = 2 * kPanelSignals;

// One stage of decimation in frequency, in place. In each block of radix * gap points, and for each k < gap,
//
//   point[k + p gap] = twiddles[k radix + p] sum_q point[k + q gap] roots[p q mod radix].
struct FourierStage {
  int radix = 2;  // 2, 3, 4, 5 or 7
  std::int64_t gap = 1;
  const std::complex<double>* roots = nullptr;     // exp(-2 pi i q / radix)
  const std::complex<double>* twiddles = nullptr;  // one where p is zero
};

// With the best instructions that this CPU runs, and as the plain loops that define it.
void Butterflies(const FourierStage& stage, std::int64_t points, double* panel);
void ButterfliesReference(const FourierStage& stage, std::int64_t points, double* panel);

}  // namespace lowrank::kernels
