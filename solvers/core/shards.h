#pragma once

#include <cstdint>
#include <exception>
#include <functional>
#include <optional>
#include <span>
#include <stop_token>

#include "solvers/linalg/matrix.h"

namespace lowrank {

class Collective;

// The processes that share a solve, as one of them sees them. Alone, every call does nothing.
//
// Each process repeats all the factor-sized work, so they stay in step only while they compute the same bits.
// Every exchange therefore opens with a message of fixed length, in which they compare fingerprints and tell
// of stops and failures. Whatever that shows, all of them throw the same thing from the same call.
class Shards {
 public:
  explicit Shards(Collective* collective = nullptr);

  [[nodiscard]] bool many() const { return collective_ != nullptr; }

  // This process's part of [0, count).
  [[nodiscard]] Range Share(Index count) const;

  // Replace each number by its sum, or its maximum, over the processes.
  void Total(std::span<double> numbers);
  void Total(std::span<float> numbers);
  [[nodiscard]] double Total(double number);
  void Largest(std::span<double> numbers);

  // Total for the first `used` numbers of each row.
  template <typename T>
  void TotalRows(T* rows, Index count, Index used, Index width);

  // Adds to the fingerprint numbers that every process should have alike.
  void Witness(std::span<const double> numbers);
  void Witness(const MatrixView& matrix);

  // From now on an exchange throws Interrupted once any process has been stopped or is past its deadline.
  void InterruptOn(std::stop_token stop, std::optional<Team::Clock::time_point> deadline);

  // Calls `work`, which may exchange through a copy of this. If it throws in any process, this throws in all.
  void Together(const std::function<void()>& work);

 private:
  void Open(std::size_t length, std::span<double> passengers = {}, const std::exception* failure = nullptr);
  [[noreturn]] void ThrowFirst(const std::exception* own);

  Collective* collective_;
  std::uint64_t fingerprint_ = 0;
  std::stop_token stop_;
  std::optional<Team::Clock::time_point> deadline_;
};

// Whether every process is throwing this error already.
bool IsShared(const std::exception& error);

}  // namespace lowrank
