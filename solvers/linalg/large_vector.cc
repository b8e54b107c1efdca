#include "solvers/linalg/large_vector.h"

#include <sys/mman.h>

#include <memory>

namespace lowrank {

void ResizeLarge(Vector& vector, Index size) {
  constexpr std::size_t kHugePage = std::size_t{2} << 20U;
  if (vector.size() == size) return;
  vector.resize(size);
  void* first = vector.data();
  std::size_t bytes = size * sizeof(double);
  if (std::align(kHugePage, kHugePage, first, bytes) == nullptr) return;
  madvise(first, bytes / kHugePage * kHugePage, MADV_HUGEPAGE);
}

}  // namespace lowrank
