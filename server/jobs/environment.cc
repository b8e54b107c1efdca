#include "server/jobs/environment.h"

#include <algorithm>
#include <utility>

#include "server/jobs/failure.h"
#include "server/jobs/machine.h"

namespace lowrank::jobs {
namespace {

constexpr int kQuickThreads = 32;
constexpr int kLeastSlowThreads = 8;

CoreOptions WithDefaults(CoreOptions options) {
  const ContainerLimits limits = ReadContainerLimits();
  if (options.threads <= 0) options.threads = AvailableProcessors(limits);
  if (options.workers <= 0) options.workers = options.threads;
  // The rest is for parsing, transfers and the cache of mapped datasets.
  if (options.memory_bytes <= 0) options.memory_bytes = AvailableMemory(limits) / 5 * 4;
  if (!options.solve) options.solve = Solve;
  return options;
}

}  // namespace

Environment::Environment(CoreOptions given)
    : options(WithDefaults(std::move(given))),
      directory(options.data_dir, options.durable),
      store(directory, options.durable),
      quick_lane(kQuickThreads),
      slow_lane(std::max(kLeastSlowThreads, options.threads)) {}

formats::Context Environment::FormatsContext(const std::stop_token& stop) const {
  formats::Context context{.limits = {}, .stop = stop, .durable = options.durable};
  context.limits.max_dimension = options.max_dimension;
  context.limits.max_unpacked_bytes = options.max_unpacked_bytes;
  context.limits.max_memory_bytes = std::max(options.memory_bytes / 4, 64 * kMebibyte);
  return context;
}

void Environment::RequireServing() const {
  if (draining.stop_requested()) throw Failure(ShuttingDown());
}

void Environment::RequireSpace(std::int64_t bytes) const {
  if (directory.FreeBytes() - options.min_free_bytes < bytes) throw Failure(DiskFull());
}

google::protobuf::Timestamp Now() {
  constexpr std::int64_t kMillion = 1'000'000;
  const auto now = std::chrono::system_clock::now().time_since_epoch();
  const std::int64_t microseconds = std::chrono::duration_cast<std::chrono::microseconds>(now).count();
  google::protobuf::Timestamp time;
  time.set_seconds(microseconds / kMillion);
  time.set_nanos(static_cast<int>(microseconds % kMillion) * 1000);
  return time;
}

}  // namespace lowrank::jobs
