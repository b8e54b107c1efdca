#include "solvers/parallel/helpers.h"

#include <algorithm>
#include <chrono>
#include <utility>

namespace lowrank {
namespace {

// Regions follow each other within microseconds, far sooner than a sleeping thread wakes.
constexpr auto kLinger = std::chrono::microseconds(500);
constexpr int kSpinsPerYield = 128;

// Returns true on the calls that gave up the processor.
bool Spin(int& spins) {
  if (++spins < kSpinsPerYield) {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#endif
    return false;
  }
  spins = 0;
  std::this_thread::yield();
  return true;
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
    const std::scoped_lock lock(failure_mutex_);
    if (!failure_) failure_ = std::current_exception();
  }
  finished_.fetch_add(1, std::memory_order_release);
  return true;
}

void Board::Finish(int parts) {
  int spins = 0;
  while (finished_.load(std::memory_order_acquire) < parts) Spin(spins);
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
  using Clock = std::chrono::steady_clock;
  auto leave_at = Clock::now() + kLinger;
  int spins = 0;
  while (!board.closed && busy_ <= budget_) {
    if (board.RunOne()) {
      leave_at = Clock::now() + kLinger;
      spins = 0;
    } else if (Spin(spins) && Clock::now() > leave_at) {
      return;
    }
  }
}

ThreadPool::ThreadPool(int threads) : helpers_(std::make_unique<Helpers>(std::max(threads, 1))) {}
ThreadPool::~ThreadPool() = default;
int ThreadPool::threads() const { return helpers_->budget(); }

}  // namespace lowrank
