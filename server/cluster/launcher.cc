#include "server/cluster/launcher.h"

#include <absl/strings/numbers.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <fstream>
#include <string_view>
#include <system_error>
#include <utility>

namespace lowrank::cluster {
namespace {

using namespace std::chrono_literals;

constexpr auto kTimeToEnd = 3s;
constexpr std::size_t kLongestLine = 16 << 20;
constexpr int kCannotRun = 127;

void Check(int result) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), "Cannot start the launcher");
}

std::vector<char*> Pointers(const std::vector<std::string>& strings) {
  std::vector<char*> pointers;
  pointers.reserve(strings.size() + 1);
  for (const std::string& text : strings) pointers.push_back(const_cast<char*>(text.c_str()));
  pointers.push_back(nullptr);
  return pointers;
}

// Between fork and exec, so only what is safe in a signal handler.
[[noreturn]] void Become(const Command& command, char** arguments, char** environment,
                         std::array<int, 3> streams, pid_t parent) {
  for (int number = 1; number < NSIG; ++number) std::signal(number, SIG_DFL);
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, nullptr);
  setsid();
  prctl(PR_SET_PDEATHSIG, command.end_signal);
  if (getppid() != parent) _exit(kCannotRun);
  // In a server that was started with a standard stream closed, they may hold each other's numbers.
  for (int& stream : streams) stream = fcntl(stream, F_DUPFD, STDERR_FILENO + 1);
  for (int number = 0; number <= STDERR_FILENO; ++number) dup2(streams[number], number);
  closefrom(STDERR_FILENO + 1);
  execve(command.file.c_str(), arguments, environment);
  constexpr std::string_view kComplaint = "The launcher is not a program that can be run.\n";
  [[maybe_unused]] const ssize_t ignored = write(STDERR_FILENO, kComplaint.data(), kComplaint.size());
  _exit(kCannotRun);
}

bool IsZombie(const std::filesystem::path& process) {
  std::string status;
  std::getline(std::ifstream(process / "stat"), status);
  const std::size_t name_end = status.rfind(')');
  return name_end == std::string::npos || status.substr(name_end).starts_with(") Z");
}

// mpirun gives each rank a process group of its own, so only the session holds them all. Returns their
// number.
int SignalSession(pid_t session, int signal) {
  int found = 0;
  std::error_code error;
  for (std::filesystem::directory_iterator it("/proc", error), end; !error && it != end;
       it.increment(error)) {
    pid_t pid = 0;
    if (!absl::SimpleAtoi(it->path().filename().string(), &pid)) continue;
    if (getsid(pid) == session && !IsZombie(it->path()) && kill(pid, signal) == 0) ++found;
  }
  return found;
}

// The launcher is reaped only at the very end, so that its number, which is its session's, is not used again.
siginfo_t Peek(pid_t pid, int states) {
  siginfo_t info{};
  if (waitid(P_PID, pid, &info, states | WNOHANG | WNOWAIT) != 0) info.si_code = CLD_EXITED;
  return info;
}

}  // namespace

void Launcher::Descriptor::Reset(int number) {
  if (number_ >= 0) close(number_);
  number_ = number;
}

Launcher::Launcher(const Command& command) : end_signal_(command.end_signal) {
  std::array<Descriptor, 3> theirs;
  for (int stream = 0; stream <= STDERR_FILENO; ++stream) {
    // Unlike a pipe, a socket can be written to with no risk of SIGPIPE.
    std::array<int, 2> ends{};
    Check(stream == STDIN_FILENO ? socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data())
                                 : pipe2(ends.data(), O_CLOEXEC));
    streams_[stream].Reset(ends[0]);
    theirs[stream].Reset(ends[1]);
  }
  std::vector<char*> arguments = Pointers(command.arguments);
  std::vector<char*> environment = Pointers(command.environment);
  const pid_t parent = getpid();
  pid_ = fork();
  Check(pid_);
  if (pid_ != 0) return;
  Become(command, arguments.data(), environment.data(),
         {theirs[0].number(), theirs[1].number(), theirs[2].number()}, parent);
}

Launcher::~Launcher() {
  if (SignalSession(pid_, end_signal_) == 0) kill(pid_, SIGKILL);  // it has ended, or has no session yet
  SignalSession(pid_, SIGCONT);
  if (!AwaitEmptySession()) {
    SignalSession(pid_, SIGKILL);
    AwaitEmptySession();
  }
  kill(pid_, SIGKILL);
  TEMP_FAILURE_RETRY(waitpid(pid_, nullptr, 0));
}

bool Launcher::AwaitEmptySession() {
  const auto deadline = std::chrono::steady_clock::now() + kTimeToEnd;
  while (SignalSession(pid_, 0) > 0) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    Receive(10ms);
  }
  return true;
}

void Launcher::Send(const std::string& text) const {
  send(streams_[STDIN_FILENO].number(), text.data(), text.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
}

std::vector<std::string> Launcher::Receive(std::chrono::milliseconds patience) {
  std::array<pollfd, 2> outputs = {
      {{streams_[STDOUT_FILENO].number(), POLLIN, 0}, {streams_[STDERR_FILENO].number(), POLLIN, 0}}};
  std::vector<std::string> lines;
  if (poll(outputs.data(), outputs.size(), static_cast<int>(patience.count())) <= 0) return lines;
  if (outputs[0].revents != 0) ReadStream(STDOUT_FILENO, lines);
  if (outputs[1].revents != 0) ReadStream(STDERR_FILENO, lines);
  return lines;
}

void Launcher::ReadStream(int stream, std::vector<std::string>& lines) {
  std::array<char, 1 << 16> chunk;  // NOLINT(*-member-init): as much as a pipe holds
  const ssize_t got = TEMP_FAILURE_RETRY(read(streams_[stream].number(), chunk.data(), chunk.size()));
  std::string& line = unfinished_[stream];
  if (got <= 0) {
    streams_[stream].Reset();
    lines.push_back(std::exchange(line, {}));
    return;
  }
  for (const char c : std::string_view(chunk.data(), got)) {
    if (c == '\n') {
      lines.push_back(std::exchange(line, {}));
    } else if (line.size() < kLongestLine) {
      line += c;
    }
  }
}

std::optional<Launcher::End> Launcher::end() const {
  const siginfo_t info = Peek(pid_, WEXITED);
  if (info.si_code == 0) return std::nullopt;
  return End{info.si_code != CLD_EXITED, info.si_status};
}

bool Launcher::suspended() const { return Peek(pid_, WSTOPPED).si_code == CLD_STOPPED; }

}  // namespace lowrank::cluster
