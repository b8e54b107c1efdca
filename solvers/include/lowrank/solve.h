// The entry point of the solver core.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <stop_token>

#include "lowrank/collective.h"
#include "lowrank/error.h"
#include "lowrank/measurements.h"
#include "lowrank/settings.h"
#include "lowrank/solution.h"
#include "lowrank/thread_pool.h"

namespace lowrank {

// The current iterate, valid during one call of Execution::on_progress. Copies are made only on request.
class Snapshot {
 public:
  virtual ~Snapshot() = default;
  [[nodiscard]] virtual Factors factors() const = 0;
  [[nodiscard]] virtual Checkpoint checkpoint() const = 0;
};

// How a solve is run, as opposed to what it computes.
struct Execution {
  ThreadPool* pool = nullptr;  // null: a private pool of Settings::threads, or of every core
  std::stop_token stop;        // a request ends the solve mid-iteration, with the best factors so far
  std::function<void(const Progress&, const Snapshot&)> on_progress;  // called on the solving thread
  std::optional<Checkpoint> resume;
  Collective* collective = nullptr;  // the processes that share this solve, if any do
};

// Checks settings against a problem without reading its data, and returns them with the solver's defaults
// filled in. Throws InputError.
Settings Resolve(const Dimensions& dimensions, Settings settings);

// The working memory, in bytes, that a solve is expected to peak at, not counting the measurements.
std::int64_t EstimateMemory(const Dimensions& dimensions, const Settings& settings);

// Throws InputError for what Validate, Resolve or CheckShardable would refuse.
Solution Solve(const Measurements& measurements, const Settings& settings, const Execution& execution = {});

}  // namespace lowrank
