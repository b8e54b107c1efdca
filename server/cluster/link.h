// What passes between the server and the ranks of a job.
//
// They talk in lines over the launcher's standard streams, which every launcher forwards, so no port is
// opened. Factors travel in files, in a folder on the shared storage that lasts as long as the launch. Both
// ends are of one release, and nothing here is kept.
//
//   any rank, on stderr   "busy PROCESS" or "waiting PROCESS", every kBeatSeconds;  "failed Fault"
//   rank 0, on stdout     "hello RELEASE SIZE"    the server answers "task FOLDER"
//                         "progress Progress"     the server answers "go", or first "snapshot", which gets
//                                                 "saved" or "unsaved WHY"
//                         "done"                  the Outcome has been written
//   the server            "stop", at any time after the task
#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include "lowrank/settings.h"
#include "lowrank/solution.h"

namespace lowrank::cluster {

inline constexpr double kBeatSeconds = 0.5;
inline constexpr const char* kTaskFile = "task";
inline constexpr const char* kOutcomeFile = "outcome";

// No name is used twice, as a network file system may remember what it held.
inline std::string SnapshotFile(int iteration) { return "snapshot-" + std::to_string(iteration); }

struct Task {
  std::string dataset;  // its folder
  Settings settings;    // `threads` are each rank's; unset: its share of the processors
  std::optional<Checkpoint> resume;
  double patience_seconds = 0;  // for the server's answers
};

// As in lowrank.v1.RankUsage.
struct Usage {
  int threads = 0;
  std::int64_t peak_memory_bytes = 0;
  std::int64_t reductions = 0;
  std::int64_t reduced_bytes = 0;
  double reducing_seconds = 0;
};

struct Outcome {
  Solution solution;
  Usage usage;
};

// An error that another launch would meet again. Only bad input has a field.
struct Fault {
  std::string field;
  std::string message;
};

struct Message {
  std::string word;
  std::string body = {};  // any bytes
};

// What rank 0 of this many must say in its hello.
std::string Greeting(int ranks);

// With its line feed.
std::string ToLine(const Message& message);

// Nothing for a line that is someone else's, such as the launcher's.
std::optional<Message> FromLine(std::string_view line);

// For Progress and Fault. Decode throws std::exception if the bytes are damaged.
template <typename T>
std::string Encode(const T& value);
template <typename T>
T Decode(const std::string& bytes);

// For Task, Checkpoint and Outcome. They throw std::system_error if the storage fails.
template <typename T>
void Save(const std::filesystem::path& file, const T& value);
template <typename T>
T Load(const std::filesystem::path& file);

}  // namespace lowrank::cluster
