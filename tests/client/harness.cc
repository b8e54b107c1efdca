#include "tests/client/harness.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <stdexcept>

namespace lowrank::client {
namespace {

namespace fs = std::filesystem;

void Require(bool ok, const char* what) {
  if (!ok) throw std::runtime_error(what);
}

std::string ReadLine(int descriptor) {
  std::string line;
  for (char byte = 0; read(descriptor, &byte, 1) == 1 && byte != '\n';) line += byte;
  return line;
}

sockaddr_in Loopback(int port) {
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_port = htons(port);
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  return address;
}

sockaddr* Generic(sockaddr_in& address) { return reinterpret_cast<sockaddr*>(&address); }

}  // namespace

ServerProcess::ServerProcess() {
  std::string pattern = fs::temp_directory_path() / "lowrank-test-XXXXXX";
  Require(mkdtemp(pattern.data()) != nullptr, "cannot make a temporary folder");
  folder_ = pattern;
  Start();
}

ServerProcess::~ServerProcess() {
  Kill();
  fs::remove_all(folder_);
}

void ServerProcess::Start() {
  const fs::path program = fs::read_symlink("/proc/self/exe").replace_filename("lowrank");
  const fs::path data = folder_ / "data";
  std::array<int, 2> output{};
  Require(pipe2(output.data(), O_CLOEXEC) == 0, "cannot make a pipe");
  pid_ = fork();
  if (pid_ == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    dup2(output[1], STDOUT_FILENO);
    execl(program.c_str(), "lowrank", "serve", "--grpc", address_.c_str(), "--http", "off", "--data-dir",
          data.c_str(), nullptr);
    _exit(1);
  }
  close(output[1]);
  const std::string line = ReadLine(output[0]);
  close(output[0]);
  Require(line.starts_with("grpc "), "the server did not start");
  address_ = line.substr(line.find(' ') + 1);
}

void ServerProcess::Kill() {
  if (pid_ <= 0) return;
  kill(pid_, SIGKILL);
  waitpid(pid_, nullptr, 0);
  pid_ = 0;
}

FlakyProxy::FlakyProxy(const std::string& target, std::int64_t budget)
    : budget_(budget), listener_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  sockaddr_in own = Loopback(0);
  socklen_t size = sizeof(own);
  Require(bind(listener_, Generic(own), size) == 0 && listen(listener_, 8) == 0 &&
              getsockname(listener_, Generic(own), &size) == 0,
          "cannot listen");
  address_ = "127.0.0.1:" + std::to_string(ntohs(own.sin_port));

  const int port = std::stoi(target.substr(target.rfind(':') + 1));
  thread_ = std::jthread([this, port](const std::stop_token& stop) {
    for (int client = 0; (client = accept4(listener_, nullptr, nullptr, SOCK_CLOEXEC)) >= 0; close(client)) {
      const int server = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
      sockaddr_in remote = Loopback(port);
      if (connect(server, Generic(remote), sizeof(remote)) == 0) Relay(client, server, stop);
      close(server);
    }
  });
}

FlakyProxy::~FlakyProxy() {
  thread_.request_stop();
  shutdown(listener_, SHUT_RDWR);
  thread_.join();
  close(listener_);
}

void FlakyProxy::Relay(int client, int server, const std::stop_token& stop) {
  std::array<pollfd, 2> ends = {{{client, POLLIN, 0}, {server, POLLIN, 0}}};
  std::array<char, 1 << 16> buffer{};
  for (std::int64_t left = budget_; left > 0;) {
    if (stop.stop_requested()) return;
    if (poll(ends.data(), ends.size(), /*timeout=*/20) <= 0) continue;
    const int from = ends[0].revents != 0 ? 0 : 1;
    const ssize_t count = read(ends[from].fd, buffer.data(), std::min<std::size_t>(buffer.size(), left));
    if (count <= 0 || send(ends[1 - from].fd, buffer.data(), count, MSG_NOSIGNAL) != count) return;
    left -= count;
  }
  ++cuts_;
}

}  // namespace lowrank::client
