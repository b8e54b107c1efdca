#include "server/cluster/launch.h"

#include <absl/cleanup/cleanup.h>
#include <absl/strings/ascii.h>
#include <absl/strings/str_cat.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <cstdlib>
#include <deque>
#include <functional>
#include <map>
#include <system_error>
#include <utility>

#include "server/cluster/launcher.h"

namespace lowrank::cluster {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;
using Kind = LaunchError::Kind;

constexpr auto kTick = 20ms;
constexpr double kTimeToExit = 5;
constexpr std::size_t kLastWordsBytes = 600;
constexpr const char* kNotYetStarted = "The ranks had not started.";

// Rank 0 gives the server this many timeouts to answer, since the server may be saving a checkpoint.
constexpr double kServerPatience = 10;

// Counts only the time spent listening, so ranks are not blamed for a pause of the server's own.
class ListeningClock {
 public:
  [[nodiscard]] double now() const { return seconds_; }

  void Advance() {
    const Clock::time_point before = std::exchange(last_, Clock::now());
    seconds_ += std::min(std::chrono::duration<double>(last_ - before).count(), kBeatSeconds);
  }

 private:
  Clock::time_point last_ = Clock::now();
  double seconds_ = 0;
};

// The ranks' iterate, fetched only if it is asked for.
class RemoteSnapshot final : public Snapshot {
 public:
  explicit RemoteSnapshot(std::function<Checkpoint()> fetch) : fetch_(std::move(fetch)) {}

  [[nodiscard]] Factors factors() const override { return checkpoint().factors; }

  [[nodiscard]] Checkpoint checkpoint() const override {
    if (!fetched_) fetched_ = fetch_();
    return *fetched_;
  }

 private:
  std::function<Checkpoint()> fetch_;
  mutable std::optional<Checkpoint> fetched_;
};

// The server's end of the link.
class Supervisor {
 public:
  Supervisor(const Options& options, int ranks, const fs::path& folder, const Execution& execution,
             std::optional<double> seconds_left)
      : ranks_(ranks),
        folder_(folder),
        execution_(execution),
        timeout_(std::max(options.rank_timeout_seconds, 4 * kBeatSeconds)),
        launch_timeout_(options.launch_timeout_seconds > 0 || !options.launcher.empty()
                            ? options.launch_timeout_seconds
                            : timeout_),
        seconds_left_(seconds_left),
        launcher_(MakeCommand(options, ranks, folder)) {}

  Outcome Run() {
    Greet(Next());
    for (Message message = Next(); message.word != "done"; message = Next()) {
      if (message.word != "progress") FailOutOfTurn(message);
      const auto progress = Decode<Progress>(message.body);
      const RemoteSnapshot snapshot([&] { return Fetch(progress.iteration); });
      if (execution_.on_progress) execution_.on_progress(progress, snapshot);
      RelayStop();
      launcher_.Send(ToLine({"go"}));
    }
    auto outcome = Load<Outcome>(folder_ / kOutcomeFile);
    for (const double done = clock_.now(); !launcher_.end() && clock_.now() < done + kTimeToExit;)
      Listen(1ms);
    return outcome;
  }

 private:
  [[nodiscard]] bool started() const { return began_ || !last_heard_.empty(); }

  void Greet(const Message& hello) {
    if (hello.word != "hello") FailOutOfTurn(hello);
    if (hello.body != Greeting(ranks_)) {
      Fail(Kind::kNotStarted,
           absl::StrCat("The ranks report ", hello.body, ", but the server expects ", Greeting(ranks_),
                        ". lowrank-mpi must be of the server's release, and the launcher must suit its MPI "
                        "library; srun may need --mpi=pmix."));
    }
    launcher_.Send(ToLine({"task", folder_}));
    began_ = clock_.now();
  }

  Checkpoint Fetch(int iteration) {
    launcher_.Send(ToLine({"snapshot"}));
    const Message answer = Next();
    if (answer.word == "unsaved")
      throw std::runtime_error("Rank 0 could not save its iterate: " + answer.body);
    if (answer.word != "saved") FailOutOfTurn(answer);
    const fs::path file = folder_ / SnapshotFile(iteration);
    auto checkpoint = Load<Checkpoint>(file);
    fs::remove(file);
    return checkpoint;
  }

  // Once this has thrown it throws again, so an error that on_progress swallows is not lost.
  Message Next() {
    while (inbox_.empty()) {
      // What the launcher wrote before it ended is read first.
      const std::optional<Launcher::End> end = launcher_.end();
      const bool heard = Listen(kTick);
      if (fault_) ThrowFault();
      if (!inbox_.empty()) break;
      if (end && (!heard || clock_.now() > last_busy_ + timeout_)) FailAsEnded(*end);
      RelayStop();
      started() ? CheckRanks() : CheckLauncher();
    }
    Message message = std::move(inbox_.front());
    inbox_.pop_front();
    return message;
  }

  // Returns whether any line came.
  bool Listen(std::chrono::milliseconds patience) {
    const std::vector<std::string> lines = launcher_.Receive(patience);
    clock_.Advance();
    for (const std::string& line : lines) {
      std::optional<Message> message = FromLine(line);
      if (!message) {
        Remember(line);
      } else if (message->word == "busy" || message->word == "waiting") {
        if (message->word == "busy" || last_heard_.empty()) last_busy_ = clock_.now();
        last_heard_[message->body] = clock_.now();
      } else if (message->word == "failed") {
        if (!fault_) fault_ = Decode<Fault>(message->body);
      } else {
        last_busy_ = clock_.now();
        inbox_.push_back(*std::move(message));
      }
    }
    return !lines.empty();
  }

  void Remember(const std::string& line) {
    if (std::ranges::none_of(line, absl::ascii_isalnum)) return;  // Open MPI rules off its messages
    absl::StrAppend(&last_words_, " ", absl::StripAsciiWhitespace(line));
    if (last_words_.size() <= kLastWordsBytes) return;
    last_words_ = " ..." + last_words_.substr(last_words_.size() - kLastWordsBytes);
  }

  void RelayStop() {
    if (!execution_.stop.stop_requested()) return;
    if (!began_) Fail(Kind::kStopped, kNotYetStarted);
    if (!stopped_) {
      stopped_ = clock_.now();
      launcher_.Send(ToLine({"stop"}));
    }
    if (clock_.now() > *stopped_ + timeout_) Fail(Kind::kStopped, "The ranks did not stop when asked.");
  }

  // Until a rank is heard, the job may be in the launcher's queue, where silence is normal.
  void CheckLauncher() {
    if (!launcher_.suspended()) last_busy_ = clock_.now();
    if (clock_.now() > last_busy_ + timeout_) Fail(Kind::kLost, "The launcher was suspended by a signal.");
    if (launch_timeout_ > 0 && clock_.now() > launch_timeout_) {
      Fail(Kind::kNotStarted, absl::StrCat("The launcher started no rank in ", launch_timeout_, " s."));
    }
  }

  void CheckRanks() {
    const double long_ago = clock_.now() - timeout_;
    for (const auto& [process, heard] : last_heard_) {
      if (heard >= long_ago) continue;
      Fail(Kind::kLost, launcher_.suspended()
                            ? "The launcher was suspended by a signal."
                            : absl::StrCat("Nothing was heard from ", process, " for ", timeout_, " s."));
    }
    // The others may have fallen idle a beat before one fell silent, which is the better explanation.
    if (last_busy_ < long_ago - 2 * kBeatSeconds) {
      Fail(Kind::kLost,
           absl::StrCat("The ranks waited ", timeout_, " s for each other; check the network between them."));
    }
    if (began_ && seconds_left_ && long_ago > *began_ + *seconds_left_) {
      Fail(Kind::kOverdue, "The ranks did not stop at the time limit.");
    }
  }

  [[noreturn]] void ThrowFault() const {
    if (!fault_->field.empty()) throw InputError(fault_->field, fault_->message);
    throw LaunchError(Kind::kFailed, fault_->message);
  }

  [[noreturn]] void FailAsEnded(Launcher::End end) const {
    Fail(started() || end.signalled ? Kind::kLost : Kind::kNotStarted,
         absl::StrCat("The launcher ", end.signalled ? "was killed by signal " : "exited with status ",
                      end.number,
                      started() ? " before the ranks had finished." : " before any rank had started."));
  }

  [[noreturn]] void FailOutOfTurn(const Message& message) const {
    Fail(Kind::kFailed, "A rank said \"" + message.word + "\" out of turn.");
  }

  [[noreturn]] void Fail(Kind kind, const std::string& cause) const {
    throw LaunchError(kind, last_words_.empty() ? cause : cause + " Its output ended:" + last_words_);
  }

  const int ranks_;
  const fs::path folder_;
  const Execution& execution_;
  const double timeout_;
  const double launch_timeout_;  // 0 for none
  const std::optional<double> seconds_left_;
  Launcher launcher_;

  ListeningClock clock_;
  std::optional<double> began_, stopped_;
  std::map<std::string, double> last_heard_;  // from each process
  double last_busy_ = 0;                      // when any was last seen to get on
  std::deque<Message> inbox_;
  std::optional<Fault> fault_;
  std::string last_words_;
};

// Each launch has a new name, so a rank that has outlived an earlier server can touch nothing of it.
fs::path NewFolder(const fs::path& parent) {
  fs::create_directories(parent);
  std::string name = fs::canonical(parent) / "XXXXXX";
  if (mkdtemp(name.data()) == nullptr) throw std::system_error(errno, std::generic_category(), name);
  return name;
}

}  // namespace

Outcome Launch(const Options& options, const Placement& placement, const Settings& settings,
               const Execution& execution) {
  if (execution.stop.stop_requested()) throw LaunchError(Kind::kStopped, kNotYetStarted);
  std::error_code ignored;
  fs::remove_all(placement.scratch, ignored);
  const absl::Cleanup remove = [&] { fs::remove_all(placement.scratch, ignored); };
  const fs::path folder = NewFolder(placement.scratch);
  Save(folder / kTaskFile, Task{fs::canonical(placement.dataset), settings, execution.resume,
                                kServerPatience * options.rank_timeout_seconds});
  std::optional<double> seconds_left = settings.time_limit_seconds;
  if (seconds_left && execution.resume)
    seconds_left = std::max(*seconds_left - execution.resume->seconds, 0.0);
  return Supervisor(options, placement.ranks, folder, execution, seconds_left).Run();
}

}  // namespace lowrank::cluster
