#include "lowrank/blas.h"

#include "solvers/linalg/dense.h"

// Exported by threaded builds of OpenBLAS, though not declared in its headers.
extern "C" [[gnu::weak]] int blas_thread_shutdown_();

namespace lowrank {

void ReleaseBlasThreads() {
  MakeBlasSerial();  // first, as setting the number of threads starts them again
  if (blas_thread_shutdown_ != nullptr) blas_thread_shutdown_();
}

}  // namespace lowrank
