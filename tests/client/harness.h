// A real server process, and a bad network to put in front of it.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstdint>
#include <filesystem>
#include <string>
#include <thread>

namespace lowrank::client {

// `lowrank serve` on a free loopback port, with a temporary folder.
class ServerProcess {
 public:
  ServerProcess();
  ServerProcess(const ServerProcess&) = delete;
  ServerProcess& operator=(const ServerProcess&) = delete;
  ~ServerProcess();

  // Start keeps the port and the data of the first start.
  void Kill();
  void Start();

  [[nodiscard]] const std::string& address() const { return address_; }
  [[nodiscard]] const std::filesystem::path& folder() const { return folder_; }

 private:
  std::filesystem::path folder_;
  std::string address_ = "127.0.0.1:0";
  pid_t pid_ = 0;
};

// Relays one connection at a time to a loopback address, and cuts each when it has carried `budget` bytes.
class FlakyProxy {
 public:
  FlakyProxy(const std::string& target, std::int64_t budget);
  FlakyProxy(const FlakyProxy&) = delete;
  FlakyProxy& operator=(const FlakyProxy&) = delete;
  ~FlakyProxy();

  [[nodiscard]] const std::string& address() const { return address_; }
  [[nodiscard]] int cuts() const { return cuts_; }

 private:
  void Relay(int client, int server, const std::stop_token& stop);

  std::int64_t budget_;
  int listener_;
  std::string address_;
  std::atomic<int> cuts_ = 0;
  std::jthread thread_;
};

}  // namespace lowrank::client
