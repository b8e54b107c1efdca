// Runs a solve on ranks, as if it were a call of lowrank::Solve.
#pragma once

#include <cstdint>
#include <filesystem>
#include <stdexcept>
#include <string>

#include "lowrank/solve.h"
#include "server/cluster/link.h"
#include "server/cluster/options.h"

namespace lowrank::cluster {

// The launch ended with no outcome. what() is the cause, with the launcher's last words.
class LaunchError : public std::runtime_error {
 public:
  enum class Kind : std::uint8_t {
    kNotStarted,  // the launcher did not start the ranks
    kFailed,      // a rank reported an error
    kLost,        // a process died or fell silent, so another launch may fare better
    kStopped,     // by request, before the ranks started or without their answering
    kOverdue,     // they did not keep to the time limit
  };

  LaunchError(Kind kind, const std::string& message) : std::runtime_error(message), kind_(kind) {}

  [[nodiscard]] Kind kind() const { return kind_; }

 private:
  Kind kind_;
};

struct Placement {
  int ranks = 1;
  std::filesystem::path dataset;
  std::filesystem::path scratch;  // a folder that is made, and removed afterwards; the ranks must see both
};

// Throws LaunchError, InputError as Solve does, and std::system_error. Leaves no process behind. The
// execution's pool is not used.
Outcome Launch(const Options& options, const Placement& placement, const Settings& settings,
               const Execution& execution);

}  // namespace lowrank::cluster
