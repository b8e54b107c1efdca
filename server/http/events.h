// Following a job. A watcher that is waiting, or is slow to read, holds no thread.
#pragma once

#include <functional>
#include <mutex>
#include <stop_token>

#include "server/http/call.h"

namespace lowrank::http {

// Rings when a watch has more, or the client leaves. It must outlive the watch.
class Alarm {
 public:
  explicit Alarm(Call& call);

  [[nodiscard]] jobs::Wake wake();

  // Returns at once if it has rung since the last time. Throws if the client has gone.
  Task Wait();

 private:
  void Ring();
  Suspension UntilRung();

  Call& call_;
  std::mutex mutex_;
  bool rung_ = false;
  Suspension::Resume sleeper_;
  std::stop_callback<jobs::Wake> on_departure_;
};

// Answers with server-sent events until the watch ends.
Task StreamEvents(Call& call, jobs::Watch& watch, Alarm& alarm);

Task WatchJob(Call& call);
Task WaitJob(Call& call);

}  // namespace lowrank::http
