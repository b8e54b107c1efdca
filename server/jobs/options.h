#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>

#include "lowrank/solve.h"
#include "server/cluster/options.h"

namespace lowrank::jobs {

using SolveFunction = std::function<Solution(const Measurements&, const Settings&, const Execution&)>;

inline constexpr std::int64_t kMebibyte = std::int64_t{1} << 20;
inline constexpr std::int64_t kGibibyte = std::int64_t{1} << 30;

// The default limit of every gRPC library.
inline constexpr std::int64_t kMaxMessageBytes = 4 * kMebibyte;

// docs/server.md describes each of these under its flag.
struct CoreOptions {
  std::filesystem::path data_dir;
  bool durable = true;  // sync to disk and write checkpoints; off for a directory that dies with the process
  std::filesystem::path tokens_file;  // empty: anyone may call

  int threads = 0;                // 0: the processors that the container allows
  int workers = 0;                // 0: as many as threads
  std::int64_t memory_bytes = 0;  // 0: most of what the container allows

  int max_queued_jobs = 10'000;
  int max_watches = 10'000;
  int max_uploads = 256;
  double max_job_seconds = 0;  // 0: no limit
  std::int64_t max_upload_bytes = 64 * kGibibyte;
  std::int64_t max_unpacked_bytes = 256 * kGibibyte;
  std::int64_t max_dimension = 100'000'000;
  std::int64_t min_free_bytes = 16 * kMebibyte;  // uploads leave this much, so that jobs can still finish

  double checkpoint_seconds = 30;
  int max_crashes = 5;
  double drain_seconds = 5;
  double heartbeat_seconds = 15;
  double retention_seconds = 30 * 86'400;  // 0: for ever
  double upload_retention_seconds = 86'400;

  cluster::Options cluster;

  SolveFunction solve = nullptr;  // null: lowrank::Solve
};

}  // namespace lowrank::jobs
