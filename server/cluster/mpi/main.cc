// lowrank-mpi: one rank of a job. The server starts it through a launcher; see server/cluster/link.h.

#include <sys/resource.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <iostream>
#include <limits>
#include <system_error>
#include <utility>

#include "lowrank/blas.h"
#include "lowrank/solve.h"
#include "server/cluster/mpi/tether.h"
#include "server/cluster/mpi/world.h"
#include "server/formats/dataset.h"

namespace lowrank::cluster {
namespace {

namespace fs = std::filesystem;

constexpr double kPatienceForTask = 300;

class Rank {
 public:
  Rank() : world_(tether_.pulse()) { tether_.Listen(leader()); }

  [[noreturn]] void Run() {
    try {
      Work();
      world_.Finish();
      std::_Exit(EXIT_SUCCESS);
    } catch (const InputError& error) {
      Tether::Report({error.field(), error.what()});
    } catch (const std::system_error& error) {
      Tether::Report({"", "Storage failed for " + tether_.name() + ": " + error.what() +
                              ". Every rank must see the server's datasets and jobs, at the same path."});
    } catch (const std::exception& error) {
      Tether::Report({"", error.what()});
    }
    std::_Exit(EXIT_FAILURE);
  }

 private:
  [[nodiscard]] bool leader() const { return world_.index() == 0; }

  void Work() {
    if (leader()) tether_.Say({"hello", Greeting(world_.size())});
    folder_ = world_.Broadcast(leader() ? tether_.Hear(kPatienceForTask).body : "");
    auto task = Load<Task>(folder_ / kTaskFile);
    patience_seconds_ = task.patience_seconds;
    const int threads =
        std::min(task.settings.threads.value_or(std::numeric_limits<int>::max()), world_.ProcessorsEach());
    task.settings.threads = threads;
    const formats::Dataset dataset(task.dataset, /*with_labels=*/false);

    Execution execution{.stop = tether_.stop(),
                        .on_progress = nullptr,
                        .resume = std::move(task.resume),
                        .collective = &world_};
    if (leader()) execution.on_progress = [this](const auto&... arguments) { ReportProgress(arguments...); };
    Outcome outcome{Solve(dataset.measurements(), task.settings, execution), world_.traffic()};
    if (outcome.solution.outliers) world_.Gather(*outcome.solution.outliers);
    outcome.usage.threads = threads;
    outcome.usage.peak_memory_bytes = LargestPeakMemory();
    if (!leader()) return;
    Save(folder_ / kOutcomeFile, outcome);
    tether_.Say({"done"});
  }

  // The solve waits while the server deals with the iteration, as it does in the server's own process.
  void ReportProgress(Progress progress, const Snapshot& snapshot) {
    const Usage before = std::exchange(reported_, world_.traffic());
    progress.figures["reductions"] = static_cast<double>(reported_.reductions - before.reductions);
    progress.figures["reduced_bytes"] = static_cast<double>(reported_.reduced_bytes - before.reduced_bytes);
    tether_.Say({"progress", Encode(progress)});
    while (tether_.Hear(patience_seconds_).word == "snapshot") {
      try {
        Save(folder_ / SnapshotFile(progress.iteration), snapshot.checkpoint());
        tether_.Say({"saved"});
      } catch (const std::system_error& error) {
        std::error_code ignored;
        fs::remove(folder_ / SnapshotFile(progress.iteration), ignored);
        tether_.Say({"unsaved", error.code().message()});
      }
    }
  }

  std::int64_t LargestPeakMemory() {
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    double bytes = 1024 * static_cast<double>(usage.ru_maxrss);
    world_.Max({&bytes, 1});
    return static_cast<std::int64_t>(bytes);
  }

  Tether tether_;
  World world_;
  fs::path folder_;
  double patience_seconds_ = 0;
  Usage reported_;
};

}  // namespace
}  // namespace lowrank::cluster

int main(int argc, char** /*argv*/) {
  if (argc > 1) {
    std::cerr << "lowrank-mpi takes no arguments. lowrank starts it for a job with --ranks.\n";
    return 2;
  }
  lowrank::ReleaseBlasThreads();
  lowrank::cluster::Rank().Run();
}
