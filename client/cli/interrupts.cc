#include "client/cli/interrupts.h"

#include <semaphore.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <csignal>

#include "client/cli/arguments.h"

namespace lowrank::cli {
namespace {

constexpr std::array kSignals = {SIGINT, SIGTERM, SIGHUP};

// Posting a semaphore is one of the few things that a signal handler may do.
sem_t cancel_posted;
sem_t leave_posted;
std::atomic<int> interruptions;
std::atomic<bool> closing;

void OnSignal(int signal) {
  const int count = signal == SIGHUP ? 2 : ++interruptions;
  if (count > 2) _exit(kInterrupted);
  sem_post(count == 1 ? &cancel_posted : &leave_posted);
}

// A signal that our parent had us ignore, as nohup does, stays ignored.
void HandleSignals(void (*handler)(int)) {
  for (const int signal : kSignals) {
    if (std::signal(signal, handler) == SIG_IGN) std::signal(signal, SIG_IGN);
  }
}

// Each request has its own thread, since the callbacks of the first may block until the second.
std::thread Relay(sem_t& posted, std::stop_source& first, std::stop_source& second) {
  sem_init(&posted, 0, 0);
  return std::thread([&] {
    while (sem_wait(&posted) != 0) continue;
    if (closing) return;
    first.request_stop();
    second.request_stop();
  });
}

}  // namespace

Interrupts::Interrupts() {
  interruptions = 0;
  closing = false;
  cancel_listener_ = Relay(cancel_posted, any_, cancel_);
  leave_listener_ = Relay(leave_posted, any_, leave_);
  HandleSignals(OnSignal);
  std::signal(SIGPIPE, SIG_IGN);  // a closed pipe must not keep an embedded server from cleaning up
}

Interrupts::~Interrupts() {
  HandleSignals(SIG_DFL);
  closing = true;
  sem_post(&cancel_posted);
  sem_post(&leave_posted);
  cancel_listener_.join();
  leave_listener_.join();
}

}  // namespace lowrank::cli
