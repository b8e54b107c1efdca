#include "solvers/parallel/team.h"

#include <sched.h>

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

#include "solvers/parallel/helpers.h"

namespace lowrank {
namespace {

// Below this, moving the data between cores costs more than the second core saves.
constexpr double kLeastNanosecondsPerPart = 70'000;

}  // namespace

Team::Team(ThreadPool& pool, int size) : pool_(pool), size_(size), board_(std::make_shared<Board>()) {
  pool_.helpers_->Enter();
}

Team::~Team() {
  board_->closed = true;
  pool_.helpers_->Leave();
}

void Team::InterruptOn(std::stop_token stop, std::optional<Clock::time_point> deadline) {
  stop_ = std::move(stop);
  deadline_ = deadline;
}

void Team::Poll() const {
  if (stop_.stop_requested()) throw Interrupted(/*timed_out=*/false);
  if (deadline_ && Clock::now() >= *deadline_) throw Interrupted(/*timed_out=*/true);
}

int Team::PartsFor(double nanoseconds) const {
  return static_cast<int>(std::clamp<double>(nanoseconds / kLeastNanosecondsPerPart, 1, size_));
}

int Team::SmallPartsFor(double nanoseconds) const {
  constexpr int kPartsPerThread = 4;
  const int parts = PartsFor(nanoseconds);
  return parts > 1 ? kPartsPerThread * parts : 1;
}

void Team::Run(int parts, const std::function<void(int)>& task) {
  Poll();
  if (parts <= 1 || in_region_) {
    for (int part = 0; part < parts; ++part) task(part);
    return;
  }
  pool_.helpers_->Recruit(board_, std::min(parts, size_) - 1);
  in_region_ = true;
  board_->Post(parts, task);
  while (board_->RunOne()) {
  }
  try {
    board_->Finish(parts);
  } catch (...) {
    in_region_ = false;
    throw;
  }
  in_region_ = false;
}

void Team::ForRanges(int parts, Index count, const std::function<void(Range)>& task) {
  Run(parts, [&](int part) { task({part, count * part / parts, count * (part + 1) / parts}); });
}

double Team::SumRanges(int parts, Index count, const std::function<double(Range)>& task) {
  std::vector<double> sums(parts);
  ForRanges(parts, count, [&](Range range) { sums[range.part] = task(range); });
  return std::accumulate(sums.begin(), sums.end(), 0.0);
}

int AvailableCores() {
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
  return static_cast<int>(std::max(std::thread::hardware_concurrency(), 1U));
}

}  // namespace lowrank
