#pragma once

#include <memory>

namespace lowrank {

// One budget of threads for any number of concurrent solves.
//
// The thread that calls Solve counts against the budget. The pool's own threads help running solves only
// while the budget has room, so a lone solve gets every core and gives them up as others start.
class ThreadPool {
 public:
  explicit ThreadPool(int threads);
  ~ThreadPool();
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;

  [[nodiscard]] int threads() const;

 private:
  friend class Team;
  class Helpers;
  std::unique_ptr<Helpers> helpers_;
};

}  // namespace lowrank
