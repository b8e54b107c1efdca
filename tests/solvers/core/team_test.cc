#include "solvers/parallel/team.h"

#include <gtest/gtest.h>

#include <atomic>
#include <latch>
#include <stdexcept>
#include <thread>
#include <vector>

namespace lowrank {
namespace {

TEST(Team, RunsEveryPartOnceWhileOthersShareThePool) {
  ThreadPool pool(3);
  std::vector<std::jthread> solves;
  solves.reserve(4);
  for (int solve = 0; solve < 4; ++solve) {
    solves.emplace_back([&] {
      Team team(pool, 3);
      std::vector<int> runs(5);
      for (int round = 0; round < 2000; ++round) team.Run(5, [&](int part) { ++runs[part]; });
      EXPECT_EQ(runs, std::vector<int>(5, 2000));
    });
  }
}

TEST(Team, ALoneSolveGetsHelp) {
  ThreadPool pool(2);
  Team team(pool, 2);
  std::latch both_running(2);
  std::vector<std::thread::id> threads(2);
  team.Run(2, [&](int part) {
    threads[part] = std::this_thread::get_id();
    both_running.arrive_and_wait();
  });
  EXPECT_NE(threads[0], threads[1]);
}

TEST(Team, GetsNoHelpWhenTheBudgetIsSpent) {
  ThreadPool pool(2);
  const Team other(pool, 2);
  Team team(pool, 2);
  std::atomic<int> elsewhere = 0;
  team.Run(200, [&, caller = std::this_thread::get_id()](int /*part*/) {
    elsewhere += std::this_thread::get_id() != caller ? 1 : 0;
    std::this_thread::yield();
  });
  EXPECT_EQ(elsewhere, 0);
}

TEST(Team, PassesOnAnExceptionAndStaysUsable) {
  ThreadPool pool(2);
  Team team(pool, 2);
  EXPECT_THROW(team.Run(4, [](int part) { part == 3 ? throw std::range_error("part") : void(); }),
               std::range_error);
  EXPECT_EQ(team.SumRanges(3, 100, [](Range range) { return static_cast<double>(range.size()); }), 100);
}

TEST(Team, ThrowsOnceAStopIsRequested) {
  ThreadPool pool(1);
  Team team(pool, 1);
  std::stop_source stop;
  team.InterruptOn(stop.get_token(), std::nullopt);
  EXPECT_NO_THROW(team.Poll());
  stop.request_stop();
  EXPECT_THROW(team.Run(1, [](int /*part*/) {}), Interrupted);
}

}  // namespace
}  // namespace lowrank
