#pragma once

#include <cstdint>

#include "solvers/linalg/random.h"
#include "solvers/parallel/team.h"

namespace lowrank {

// What the operator and the method of one solve share.
struct Context {
  Context(ThreadPool& pool, int threads, std::uint64_t seed) : team(pool, threads), random(seed) {}

  Team team;
  Random random;
  double passes = 0;  // whoever sweeps over the measurements adds the share swept
};

}  // namespace lowrank
