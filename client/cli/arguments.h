// What the command line asks for.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "lowrank/v1/config.pb.h"
#include "lowrank/v1/job.pb.h"
#include "lowrank/v1/predict.pb.h"
#include "lowrank/v1/reading.pb.h"

namespace lowrank::cli {

enum ExitCode : std::uint8_t { kSuccess = 0, kFailure = 1, kBadInput = 2, kInterrupted = 130 };

inline constexpr const char* kDefaultServer = "127.0.0.1:50051";

struct ServerArguments {
  std::string address;  // empty: an embedded server where one will do, else kDefaultServer
  bool tls = false;
  std::string tls_ca;
  std::optional<double> retry_seconds;
};

// Where to save a job's results. Empty: not wanted.
struct OutputPaths {
  std::string factors;
  std::string filled;
  std::string outliers;
  std::string predictions;

  bool operator==(const OutputPaths&) const = default;
};

struct Arguments {
  std::string command;
  std::string file;                // or the name of a dataset
  std::string job;                 // "jobs/ID"
  std::vector<std::string> names;  // for `delete`
  ServerArguments server;
  v1::ReadOptions read_options;
  v1::JobConfig config;              // less its options and start
  std::vector<std::string> options;  // "name=value"
  std::string start;                 // a file, or the name of a job
  std::string request_id;
  std::vector<std::string> solvers;
  OutputPaths outputs;
  std::string pairs;
  v1::PredictRequest queries;
  v1::TopQuery top;  // what every query of `queries.top` has in common
  v1::ListJobsRequest filter;
  int limit = 50;
  bool json = false;
  bool quiet = false;
};

}  // namespace lowrank::cli
