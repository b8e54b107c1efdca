// One solve shared between processes, each of which reads a part of the measurements.
//
// Every process calls Solve with the same measurements and settings, `threads` among them, and its own end of
// one Collective. It reads only its shard, a run of consecutive measurements, so the rest may be mapped
// memory that is never touched. All return the same factors, or throw the same error; a stop or a time limit
// in any of them ends all. Solution::outliers holds the shard's own, and a cell that is given in two shards
// is not noticed.
#pragma once

#include <span>

#include "lowrank/measurements.h"
#include "lowrank/settings.h"

namespace lowrank {

inline constexpr int kMostShards = 1 << 16;

// The calls come from the thread that called Solve, in the same order and with the same lengths in every
// process. Each replaces the numbers by their sums, or maxima, over the processes, with the same bits in all.
class Collective {
 public:
  virtual ~Collective() = default;

  [[nodiscard]] virtual int size() const = 0;
  [[nodiscard]] virtual int index() const = 0;  // of this process, from 0

  virtual void Sum(std::span<double> numbers) = 0;
  virtual void Sum(std::span<float> numbers) = 0;
  virtual void Max(std::span<double> numbers) = 0;
};

// Throws InputError, on the field "ranks", if the problem cannot be cut into this many shards. Any can be
// left as one.
void CheckShardable(const Dimensions& dimensions, const Settings& settings, int shards);

}  // namespace lowrank
