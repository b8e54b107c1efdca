#pragma once

#include <cstddef>
#include <cstdlib>
#include <memory>

namespace lowrank::kernels {

// Memory on a cache-line boundary, in huge pages if it is large. Throws std::bad_alloc.
void* AllocateAligned(std::size_t bytes);

// An uninitialised, aligned array that keeps its memory when it shrinks.
template <typename T>
class Buffer {
 public:
  // The contents are lost.
  T* Resize(std::ptrdiff_t size) {
    if (size > capacity_) {
      data_.reset();
      capacity_ = 0;
      data_.reset(static_cast<T*>(AllocateAligned(size * sizeof(T))));
      capacity_ = size;
    }
    return data();
  }

  [[nodiscard]] T* data() { return data_.get(); }
  [[nodiscard]] const T* data() const { return data_.get(); }

 private:
  struct Free {
    void operator()(T* memory) const { std::free(memory); }
  };

  std::unique_ptr<T, Free> data_;
  std::ptrdiff_t capacity_ = 0;
};

}  // namespace lowrank::kernels
