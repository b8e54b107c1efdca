#include "solvers/kernels/buffer.h"

#include <sys/mman.h>

#include <new>

namespace lowrank::kernels {

void* AllocateAligned(std::size_t bytes) {
  constexpr std::size_t kCacheLine = 64;
  constexpr std::size_t kHugePage = std::size_t{2} << 20U;
  // Factor rows are read at random, so with small pages most reads would miss the TLB.
  const std::size_t alignment = bytes >= kHugePage / 2 ? kHugePage : kCacheLine;
  bytes = (bytes + alignment - 1) / alignment * alignment;
  void* memory = std::aligned_alloc(alignment, bytes);
  if (memory == nullptr) throw std::bad_alloc();
  if (alignment == kHugePage) madvise(memory, bytes, MADV_HUGEPAGE);
  return memory;
}

}  // namespace lowrank::kernels
