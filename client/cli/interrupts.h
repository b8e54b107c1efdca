#pragma once

#include <stop_token>
#include <thread>

namespace lowrank::cli {

// Turns signals into stop requests while it lives. Only one may exist at a time.
//
// The first Ctrl-C or SIGTERM asks for the work to be cancelled; the second, to leave without waiting for
// that; the third exits on the spot. A closed terminal only asks to leave, so a job on a server runs on.
class Interrupts {
 public:
  Interrupts();
  Interrupts(const Interrupts&) = delete;
  Interrupts& operator=(const Interrupts&) = delete;
  ~Interrupts();

  [[nodiscard]] std::stop_token cancel() const { return cancel_.get_token(); }
  [[nodiscard]] std::stop_token leave() const { return leave_.get_token(); }
  // Either of them.
  [[nodiscard]] std::stop_token any() const { return any_.get_token(); }

 private:
  std::stop_source cancel_;
  std::stop_source leave_;
  std::stop_source any_;
  std::thread cancel_listener_;
  std::thread leave_listener_;
};

}  // namespace lowrank::cli
