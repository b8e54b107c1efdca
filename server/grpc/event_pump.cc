#include "server/grpc/event_pump.h"

#include <utility>

namespace lowrank::rpc {

void EventPump::Follow(absl::StatusOr<std::unique_ptr<jobs::Watch>> watch) {
  if (!watch.ok()) return End(watch.status());
  watch_ = *std::move(watch);
  Pump();
}

void EventPump::Written(bool ok) { ok ? Pump() : End(ClientLeft()); }

void EventPump::Abort() {
  aborted_ = true;
  Wake();
}

void EventPump::Wake() {
  if (turn_.exchange(Turn::kTakenAndWoken) == Turn::kFree) Pump();
}

void EventPump::Pump() {
  while (true) {
    turn_ = Turn::kTaken;
    if (aborted_) return End(ClientLeft());
    const jobs::Watch::Step step = watch_->Next(event_);
    if (step == jobs::Watch::Step::kEvent) return Send(event_);
    if (step == jobs::Watch::Step::kEnd) return End(watch_->status());
    Turn unwoken = Turn::kTaken;
    if (turn_.compare_exchange_strong(unwoken, Turn::kFree)) return;
  }
}

}  // namespace lowrank::rpc
