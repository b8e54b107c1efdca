#pragma once

#include <atomic>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "lowrank/collective.h"
#include "lowrank/solution.h"
#include "server/cluster/link.h"

namespace lowrank::cluster {

// Rises as this process enters a call of MPI and again as it leaves, so it is odd while the process waits.
using Pulse = std::atomic<std::uint64_t>;

// The ranks of the job: the only code that calls MPI. An error of MPI's ends the process.
class World final : public Collective {
 public:
  explicit World(Pulse& pulse);

  [[nodiscard]] int size() const override { return size_; }
  [[nodiscard]] int index() const override { return index_; }

  void Sum(std::span<double> numbers) override;
  void Sum(std::span<float> numbers) override;
  void Max(std::span<double> numbers) override;

  // Of the three calls above. The other fields are left at zero.
  [[nodiscard]] const Usage& traffic() const { return traffic_; }

  // Every rank must make each of these calls.

  // Returns rank 0's.
  std::string Broadcast(std::string text);
  // The fewest processors that any rank has, when ranks that may run on the same ones divide them.
  int ProcessorsEach();
  // Appends the other ranks' to rank 0's, in order.
  void Gather(Outliers& outliers);
  void Finish();

 private:
  template <typename T>
  void Reduce(std::span<T> numbers, bool sum);
  template <typename T>
  void Gather(std::vector<T>& items);

  Pulse& pulse_;
  int size_ = 1;
  int index_ = 0;
  Usage traffic_;
};

}  // namespace lowrank::cluster
