#include "solvers/kernels/targets.h"

#include <hwy/targets.h>

#include <cstdlib>
#include <mutex>
#include <string_view>

namespace lowrank::kernels {

void LimitSimdFromEnvironment() {
  static std::once_flag once;
  std::call_once(once, [] {
    const char* const value = std::getenv("LOWRANK_SIMD");
    const std::string_view limit = value != nullptr ? value : "";
    // Better targets have lower bits.
    if (limit == "avx2") hwy::DisableTargets(HWY_AVX2 - 1);
    if (limit == "none") hwy::DisableTargets(HWY_EMU128 - 1);
  });
}

}  // namespace lowrank::kernels
