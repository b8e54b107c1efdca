// LAPACKE with the standard library's complex types.
#pragma once

#include <complex>

#define LAPACK_COMPLEX_CUSTOM
#define lapack_complex_float std::complex<float>    // NOLINT(readability-identifier-naming)
#define lapack_complex_double std::complex<double>  // NOLINT(readability-identifier-naming)
#include <lapacke.h>

#include <new>
#include <string>

#include "solvers/linalg/dense.h"

namespace lowrank {

inline int BlasInt(Index value) { return static_cast<int>(value); }

inline void CheckLapack(int info, const char* routine) {
  if (info == LAPACK_WORK_MEMORY_ERROR || info == LAPACK_TRANSPOSE_MEMORY_ERROR) throw std::bad_alloc();
  if (info != 0) throw NumericalBreakdown(std::string(routine) + " failed with code " + std::to_string(info));
}

}  // namespace lowrank
