#pragma once

#include <chrono>
#include <cstddef>
#include <exception>
#include <functional>
#include <memory>
#include <optional>
#include <stop_token>

#include "lowrank/thread_pool.h"

namespace lowrank {

using Index = std::ptrdiff_t;

class Board;

// Unwinds a solve that was cancelled or ran out of time. Only the iteration loop catches it.
class Interrupted : public std::exception {
 public:
  explicit Interrupted(bool timed_out) : timed_out_(timed_out) {}
  [[nodiscard]] bool timed_out() const { return timed_out_; }

 private:
  bool timed_out_;
};

// One of the consecutive pieces of [0, count).
struct Range {
  int part = 0;
  Index begin = 0;
  Index end = 0;

  [[nodiscard]] Index size() const { return end - begin; }
};

// One solve's share of a ThreadPool. How work is cut depends on size() alone, never on which threads are
// free, so sums taken part by part are repeatable to the bit.
class Team {
 public:
  using Clock = std::chrono::steady_clock;

  Team(ThreadPool& pool, int size);
  ~Team();
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;

  [[nodiscard]] int size() const { return size_; }

  // From now on, Poll throws once a stop is requested or the deadline has passed.
  void InterruptOn(std::stop_token stop, std::optional<Clock::time_point> deadline);

  // Throws Interrupted if the solve must end. Every parallel region begins with it; work that can run for
  // more than a tenth of a second between regions calls it too, from any thread.
  void Poll() const;

  // How many parts are worth having for about this many nanoseconds of work.
  [[nodiscard]] int PartsFor(double nanoseconds) const;

  // The same where a part costs nothing of its own. There are then more parts than threads, so that a slow
  // core does not hold the others up.
  [[nodiscard]] int SmallPartsFor(double nanoseconds) const;

  // Calls task(0) to task(parts - 1), concurrently where threads are free. A nested call runs serially.
  void Run(int parts, const std::function<void(int)>& task);

  // Cuts [0, count) into `parts` even ranges.
  void ForRanges(int parts, Index count, const std::function<void(Range)>& task);

  // The same, adding up what the calls return.
  double SumRanges(int parts, Index count, const std::function<double(Range)>& task);

 private:
  ThreadPool& pool_;
  const int size_;
  std::shared_ptr<Board> board_;
  bool in_region_ = false;
  std::stop_token stop_;
  std::optional<Clock::time_point> deadline_;
};

// The processors that this process may run on.
int AvailableCores();

}  // namespace lowrank
