#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <stop_token>
#include <string>

#include "server/cluster/link.h"
#include "server/cluster/mpi/world.h"

namespace lowrank::cluster {

// A rank's end of the link. It ends the process as soon as the launcher or the server is found to be gone.
// Its threads are never joined, so it must last until the process exits.
class Tether {
 public:
  // Starts the heartbeat, and moves what libraries print from stdout to stderr.
  Tether();

  [[nodiscard]] Pulse& pulse() { return pulse_; }
  [[nodiscard]] const std::string& name() const { return name_; }

  // Starts reading stdin. Only the leader heeds it, but a launcher may wait for the others to take their
  // copy.
  void Listen(bool leader);

  // For the leader.
  void Say(const Message& message) const;
  Message Hear(double patience_seconds);
  [[nodiscard]] std::stop_token stop() const { return stop_.get_token(); }

  // For any rank.
  static void Report(Fault fault);

 private:
  [[noreturn]] void Beat() const;
  void Read(bool leader);

  const int output_;
  const std::string name_;  // "process 123 on node7"
  Pulse pulse_ = 0;
  std::stop_source stop_;
  std::mutex mutex_;
  std::condition_variable arrived_;
  std::deque<Message> inbox_;
};

}  // namespace lowrank::cluster
