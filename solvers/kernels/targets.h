#pragma once

namespace lowrank::kernels {

// Honours LOWRANK_SIMD, the widest instruction set to use: "avx2" or "none". Only the first call has an
// effect.
void LimitSimdFromEnvironment();

}  // namespace lowrank::kernels
