#pragma once

#include <cstdint>
#include <optional>
#include <stop_token>
#include <utility>

#include "solvers/core/shards.h"
#include "solvers/linalg/random.h"
#include "solvers/parallel/team.h"

namespace lowrank {

// What the operator and the method of one solve share.
struct Context {
  Context(ThreadPool& pool, int threads, std::uint64_t seed) : team(pool, threads), random(seed) {}

  // Shards must all stop at the same point, so theirs is an exchange and never a poll.
  void InterruptOn(std::stop_token stop, std::optional<Team::Clock::time_point> deadline) {
    shards.many() ? shards.InterruptOn(std::move(stop), deadline)
                  : team.InterruptOn(std::move(stop), deadline);
  }

  Team team;
  Shards shards;
  Random random;
  double passes = 0;  // whoever sweeps over the measurements adds the share swept
};

}  // namespace lowrank
