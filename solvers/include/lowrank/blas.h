#pragma once

namespace lowrank {

// Ends the threads that OpenBLAS starts as it loads, which spin for a tenth of a second and so slow a short
// solve. For the start of a program that uses BLAS only through this library: no other thread may be inside
// BLAS.
void ReleaseBlasThreads();

}  // namespace lowrank
