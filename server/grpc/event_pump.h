#pragma once

#include <atomic>
#include <cstdint>
#include <memory>

#include "server/grpc/call.h"

namespace lowrank::rpc {

// Moves a watch's events to a stream, one write at a time. There is no lock: at any moment one thread, or the
// write in flight, holds the turn, and a wake-up that finds the turn taken leaves a note.
class EventPump {
 public:
  virtual ~EventPump() = default;

 protected:
  // The caller holds the turn from construction until it calls this.
  void Follow(absl::StatusOr<std::unique_ptr<jobs::Watch>> watch);
  void Written(bool ok);
  void Abort();

  jobs::Wake waker() {
    return [this] { Wake(); };
  }

  // Call it before any of the object is destroyed: it waits for a wake-up that is under way.
  void Unfollow() { watch_.reset(); }

  // After either of these the object may be gone. `event` is valid until Written.
  virtual void Send(const v1::Event& event) = 0;
  virtual void End(const absl::Status& status) = 0;

 private:
  enum class Turn : std::uint8_t { kFree, kTaken, kTakenAndWoken };

  void Wake();
  void Pump();

  std::atomic<Turn> turn_ = Turn::kTaken;
  std::atomic<bool> aborted_ = false;
  v1::Event event_;
  std::unique_ptr<jobs::Watch> watch_;
};

}  // namespace lowrank::rpc
