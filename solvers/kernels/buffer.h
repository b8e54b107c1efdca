#pragma once

#include <cstddef>
#include <memory>

namespace lowrank::kernels {

// Memory on a cache-line boundary, in huge pages if it is large. Throws std::bad_alloc.
void* AllocateAligned(std::size_t bytes);
void FreeAligned(void* memory, std::size_t bytes);

// An uninitialised, aligned array that keeps its memory when it shrinks.
template <typename T>
class Buffer {
 public:
  // The contents are lost.
  T* Resize(std::ptrdiff_t size) {
    const std::size_t bytes = size * sizeof(T);
    if (!data_ || bytes > data_.get_deleter().bytes) {
      data_.reset();
      data_ = {static_cast<T*>(AllocateAligned(bytes)), Free{bytes}};
    }
    return data();
  }

  [[nodiscard]] T* data() { return data_.get(); }
  [[nodiscard]] const T* data() const { return data_.get(); }

 private:
  struct Free {
    std::size_t bytes;
    void operator()(T* memory) const { FreeAligned(memory, bytes); }
  };

  std::unique_ptr<T, Free> data_;
};

}  // namespace lowrank::kernels
