#pragma once

#include <filesystem>
#include <string>
#include <vector>

namespace lowrank::cluster {

// docs/cluster.md describes each of these under its flag.
struct Options {
  std::vector<std::string> launcher;  // empty: mpirun, held to this machine
  std::filesystem::path program;      // empty: lowrank-mpi, beside this program
  int max_ranks = 16;
  double rank_timeout_seconds = 30;
  double launch_timeout_seconds = 0;  // 0: the rank timeout for the default launcher, and none for another
};

}  // namespace lowrank::cluster
