#include "server/cluster/mpi/tether.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <chrono>
#include <csignal>
#include <cstdlib>
#include <iostream>
#include <string_view>
#include <thread>
#include <utility>

namespace lowrank::cluster {
namespace {

using Seconds = std::chrono::duration<double>;

// Encoded, it still fits the pieces in which launchers forward a stream, so other ranks' lines cannot split
// it.
constexpr std::size_t kLongestFault = 600;

void Write(int descriptor, std::string_view text) {
  while (!text.empty()) {
    const ssize_t put = TEMP_FAILURE_RETRY(write(descriptor, text.data(), text.size()));
    if (put < 0) std::_Exit(EXIT_FAILURE);
    text.remove_prefix(put);
  }
}

[[noreturn]] void Leave(std::string_view why) {
  Write(STDERR_FILENO, why);
  std::_Exit(EXIT_FAILURE);
}

std::string ProcessName() {
  std::array<char, 256> host{};
  gethostname(host.data(), host.size() - 1);
  return "process " + std::to_string(getpid()) + " on " + host.data();
}

}  // namespace

Tether::Tether() : output_(dup(STDOUT_FILENO)), name_(ProcessName()) {
  dup2(STDERR_FILENO, STDOUT_FILENO);
  std::signal(SIGPIPE, SIG_IGN);
  Write(STDERR_FILENO, ToLine({"busy", name_}));
  std::thread([this] { Beat(); }).detach();
}

// The write fails once the launcher is gone.
void Tether::Beat() const {
  for (std::uint64_t last = 0;;) {
    std::this_thread::sleep_for(Seconds(kBeatSeconds));
    const std::uint64_t now = pulse_;
    const bool waiting = std::exchange(last, now) == now && now % 2 == 1;
    Write(STDERR_FILENO, ToLine({waiting ? "waiting" : "busy", name_}));
  }
}

void Tether::Listen(bool leader) {
  std::thread([this, leader] { Read(leader); }).detach();
}

void Tether::Read(bool leader) {
  for (std::string line; std::getline(std::cin, line);) {
    std::optional<Message> message = leader ? FromLine(line) : std::nullopt;
    if (!message) continue;
    if (message->word == "stop") {
      stop_.request_stop();
      continue;
    }
    const std::lock_guard lock(mutex_);
    inbox_.push_back(*std::move(message));
    arrived_.notify_one();
  }
  if (leader)
    Leave("lowrank-mpi: stdin has closed: the server is gone, or the launcher does not forward it.\n");
}

void Tether::Say(const Message& message) const { Write(output_, ToLine(message)); }

Message Tether::Hear(double patience_seconds) {
  constexpr double kLongest = 1e6;  // well within the clock's range
  std::unique_lock lock(mutex_);
  if (!arrived_.wait_for(lock, Seconds(std::min(patience_seconds, kLongest)),
                         [this] { return !inbox_.empty(); })) {
    Leave("lowrank-mpi: the server does not answer.\n");
  }
  Message message = std::move(inbox_.front());
  inbox_.pop_front();
  return message;
}

void Tether::Report(Fault fault) {
  fault.message.resize(std::min(fault.message.size(), kLongestFault));
  Write(STDERR_FILENO, ToLine({"failed", Encode(fault)}));
}

}  // namespace lowrank::cluster
