#pragma once

#include <cstdint>
#include <limits>

namespace lowrank {

// SplitMix64: fast, and the same on every platform. It works with the distributions of <random>.
class Random {
 public:
  using result_type = std::uint64_t;

  explicit Random(std::uint64_t seed) : state_(seed) {}

  static constexpr result_type min() { return 0; }                                        // NOLINT
  static constexpr result_type max() { return std::numeric_limits<result_type>::max(); }  // NOLINT

  result_type operator()() {
    state_ += 0x9e3779b97f4a7c15U;
    std::uint64_t bits = state_;
    bits = (bits ^ (bits >> 30U)) * 0xbf58476d1ce4e5b9U;
    bits = (bits ^ (bits >> 27U)) * 0x94d049bb133111ebU;
    return bits ^ (bits >> 31U);
  }

  // In [0, 1).
  double Uniform() { return static_cast<double>((*this)() >> 11U) * 0x1p-53; }

 private:
  std::uint64_t state_;
};

}  // namespace lowrank
