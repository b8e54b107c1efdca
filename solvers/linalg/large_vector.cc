#include "solvers/linalg/large_vector.h"

#include <sys/mman.h>

#include <memory>

namespace lowrank {

namespace {

void AskForHugePages(double* values, Index size) {
  constexpr std::size_t kHugePage = std::size_t{2} << 20U;
  void* first = values;
  std::size_t bytes = size * sizeof(double);
  if (std::align(kHugePage, kHugePage, first, bytes) == nullptr) return;
  madvise(first, bytes / kHugePage * kHugePage, MADV_HUGEPAGE);
}

}  // namespace

void ResizeLarge(Vector& vector, Index size) {
  if (vector.size() == size) return;
  vector.resize(size);
  AskForHugePages(vector.data(), size);
}

void ResizeLarge(Matrix& matrix, Index rows, Index cols) {
  const bool reused = matrix.size() == rows * cols;
  matrix.resize(rows, cols);
  if (!reused) AskForHugePages(matrix.data(), matrix.size());
}

}  // namespace lowrank
