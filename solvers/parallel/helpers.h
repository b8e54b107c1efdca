// The hand-over of work between a Team and the pool's threads.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <deque>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "lowrank/thread_pool.h"

namespace lowrank {

// Where a team posts one parallel region at a time. Whoever is free claims the next part, so the poster never
// waits for a thread that has not started.
class Board {
 public:
  void Post(int parts, const std::function<void(int)>& task);
  // Runs one unclaimed part, if there is any.
  bool RunOne();
  // Waits for the parts that others claimed, then rethrows the first exception.
  void Finish(int parts);

  std::atomic<int> helpers = 0;
  std::atomic<bool> closed = false;

 private:
  alignas(64) std::atomic<std::uint64_t> ticket_ = 0;  // parts in the high half, the next one in the low half
  const std::function<void(int)>* task_ = nullptr;
  std::atomic<int> finished_ = 0;
  std::atomic<bool> poster_asleep_ = false;
  std::mutex mutex_;
  std::condition_variable part_finished_;
  std::exception_ptr failure_;
};

class ThreadPool::Helpers {
 public:
  explicit Helpers(int budget);

  [[nodiscard]] int budget() const { return budget_; }
  void Enter() { ++busy_; }
  void Leave() { --busy_; }

  // Sends threads to the board until it has `wanted` of them or the budget is spent.
  void Recruit(const std::shared_ptr<Board>& board, int wanted);

 private:
  void Serve(const std::stop_token& stop);
  void Assist(Board& board) const;

  const int budget_;
  std::atomic<int> busy_ = 0;  // solving threads and the helpers sent to them
  std::mutex mutex_;
  std::condition_variable_any wake_;
  std::deque<std::shared_ptr<Board>> calls_;
  std::vector<std::jthread> threads_;
};

}  // namespace lowrank
