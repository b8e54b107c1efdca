#include "solvers/parallel/helpers.h"

#include <algorithm>
#include <chrono>
#include <utility>

namespace lowrank {
namespace {

using Clock = std::chrono::steady_clock;

// Regions follow each other within microseconds, far sooner than a sleeping thread wakes.
constexpr auto kLinger = std::chrono::microseconds(500);
constexpr int kSpinsPerYield = 128;

void Pause() {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#endif
}

}  // namespace

void Board::Post(int parts, const std::function<void(int)>& task) {
  task_ = &task;
  finished_.store(0, std::memory_order_relaxed);
  ticket_.store(static_cast<std::uint64_t>(parts) << 32U, std::memory_order_release);
}

bool Board::RunOne() {
  std::uint64_t ticket = ticket_.load(std::memory_order_relaxed);
  do {
    if (static_cast<std::uint32_t>(ticket) >= ticket >> 32U) return false;
  } while (!ticket_.compare_exchange_weak(ticket, ticket + 1, std::memory_order_acquire));
  try {
    (*task_)(static_cast<int>(static_cast<std::uint32_t>(ticket)));
  } catch (...) {
    const std::scoped_lock lock(mutex_);
    if (!failure_) failure_ = std::current_exception();
  }
  ++finished_;
  if (poster_asleep_) {
    const std::scoped_lock lock(mutex_);
    part_finished_.notify_one();
  }
  return true;
}

// Spins and then sleeps, but never yields: on a busy machine that would cost the solve its turn in every
// region.
void Board::Finish(int parts) {
  const auto sleep_at = Clock::now() + kLinger;
  while (finished_ < parts && Clock::now() < sleep_at) Pause();
  if (finished_ < parts) {
    std::unique_lock lock(mutex_);
    poster_asleep_ = true;
    part_finished_.wait(lock, [&] { return finished_ >= parts; });
    poster_asleep_ = false;
  }
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

ThreadPool::Helpers::Helpers(int budget) : budget_(budget) {
  for (int i = 1; i < budget; ++i) {
    threads_.emplace_back([this](const std::stop_token& stop) { Serve(stop); });
  }
}

void ThreadPool::Helpers::Recruit(const std::shared_ptr<Board>& board, int wanted) {
  while (board->helpers < wanted && busy_ < budget_) {
    const std::scoped_lock lock(mutex_);
    if (busy_ >= budget_) return;
    ++busy_;
    ++board->helpers;
    calls_.push_back(board);
    wake_.notify_one();
  }
}

void ThreadPool::Helpers::Serve(const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  while (wake_.wait(lock, stop, [this] { return !calls_.empty(); })) {
    const std::shared_ptr<Board> board = std::move(calls_.front());
    calls_.pop_front();
    lock.unlock();
    Assist(*board);
    lock.lock();
    --board->helpers;
    --busy_;
  }
}

void ThreadPool::Helpers::Assist(Board& board) const {
  auto leave_at = Clock::now() + kLinger;
  int spins = 0;
  while (!board.closed && busy_ <= budget_) {
    if (board.RunOne()) {
      leave_at = Clock::now() + kLinger;
      spins = 0;
    } else if (++spins % kSpinsPerYield != 0) {
      Pause();
    } else if (Clock::now() < leave_at) {
      std::this_thread::yield();
    } else {
      return;
    }
  }
}

ThreadPool::ThreadPool(int threads) : helpers_(std::make_unique<Helpers>(std::max(threads, 1))) {}
ThreadPool::~ThreadPool() = default;
int ThreadPool::threads() const { return helpers_->budget(); }

}  // namespace lowrank
