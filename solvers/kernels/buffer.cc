#include "solvers/kernels/buffer.h"

#include <sys/mman.h>

#include <new>

namespace lowrank::kernels {
namespace {

constexpr std::align_val_t kCacheLine{64};
constexpr std::size_t kHugePage = std::size_t{2} << 20U;

// Large buffers are mapped one by one: on the heap, each that outgrew its place would leave a hole behind.
bool IsMapped(std::size_t bytes) { return bytes >= kHugePage / 2; }

std::size_t WholePages(std::size_t bytes) { return (bytes + kHugePage - 1) / kHugePage * kHugePage; }

}  // namespace

void* AllocateAligned(std::size_t bytes) {
  if (!IsMapped(bytes)) return ::operator new(bytes, kCacheLine);
  bytes = WholePages(bytes);
  std::size_t space = bytes + kHugePage;
  void* const mapping = mmap(nullptr, space, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapping == MAP_FAILED) throw std::bad_alloc();
  void* memory = mapping;
  std::align(kHugePage, bytes, memory, space);
  if (memory != mapping) munmap(mapping, bytes + kHugePage - space);
  munmap(static_cast<std::byte*>(memory) + bytes, space - bytes);
  // Factor rows are read at random, so with small pages most reads would miss the TLB.
  madvise(memory, bytes, MADV_HUGEPAGE);
  return memory;
}

void FreeAligned(void* memory, std::size_t bytes) {
  if (IsMapped(bytes)) {
    munmap(memory, WholePages(bytes));
  } else {
    ::operator delete(memory, kCacheLine);
  }
}

}  // namespace lowrank::kernels
