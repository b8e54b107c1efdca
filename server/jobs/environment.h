#pragma once

#include <cstdint>
#include <stop_token>

#include "server/formats/options.h"
#include "server/jobs/data_directory.h"
#include "server/jobs/metrics.h"
#include "server/jobs/options.h"
#include "server/jobs/store.h"
#include "server/jobs/threads.h"

namespace lowrank::jobs {

// What every part of the core shares.
struct Environment {
  explicit Environment(CoreOptions given);

  [[nodiscard]] formats::Context FormatsContext(const std::stop_token& stop = {}) const;

  // These throw a Failure.
  void RequireServing() const;
  void RequireSpace(std::int64_t bytes) const;

  const CoreOptions options;  // with the defaults filled in
  const DataDirectory directory;
  Store store;
  Metrics metrics;
  std::stop_source draining;
  Executor quick_lane;
  Executor slow_lane;
};

google::protobuf::Timestamp Now();

}  // namespace lowrank::jobs
