#pragma once

#include <sys/types.h>

#include <array>
#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "server/cluster/command.h"

namespace lowrank::cluster {

// A running launcher, in a session of its own. It is signalled if the thread that made it dies.
class Launcher {
 public:
  struct End {
    bool signalled = false;
    int number = 0;  // of the signal, or the exit status
  };

  // Throws std::system_error.
  explicit Launcher(const Command& command);
  Launcher(const Launcher&) = delete;
  Launcher& operator=(const Launcher&) = delete;

  // Ends every process of the session: by request, so that a launcher can end its remote ones, then by force.
  ~Launcher();

  // To its stdin. Never waits; a launcher that does not read is found out by its silence.
  void Send(const std::string& text) const;

  // The whole lines that have come on stdout and stderr. Waits at most this long for any output.
  std::vector<std::string> Receive(std::chrono::milliseconds patience);

  [[nodiscard]] std::optional<End> end() const;
  [[nodiscard]] bool suspended() const;

 private:
  class Descriptor {
   public:
    Descriptor() = default;
    Descriptor(const Descriptor&) = delete;
    Descriptor& operator=(const Descriptor&) = delete;
    ~Descriptor() { Reset(); }

    void Reset(int number = -1);
    [[nodiscard]] int number() const { return number_; }

   private:
    int number_ = -1;
  };

  void ReadStream(int stream, std::vector<std::string>& lines);
  bool AwaitEmptySession();

  const int end_signal_;
  pid_t pid_ = 0;
  std::array<Descriptor, 3> streams_;      // our ends of its stdin, stdout and stderr
  std::array<std::string, 3> unfinished_;  // the line that each is in the middle of
};

}  // namespace lowrank::cluster
