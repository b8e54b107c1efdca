#include "server/jobs/retention.h"

#include <algorithm>

#include "server/jobs/datasets.h"
#include "server/jobs/failure.h"

namespace lowrank::jobs {
namespace {

// One that cannot be deleted, say because it has just been put to use, does not hold up the rest.
void DeleteEach(const Environment& environment, const std::vector<Owned>& all,
                const std::function<void(const Caller&, const std::string&)>& remove) {
  for (const Owned& owned : all) {
    if (environment.draining.stop_requested()) return;
    LogFailure("expiry_failed", Attempt([&] { remove(owned.caller, owned.name); }));
  }
}

void DeleteDatasets(Environment& environment, const std::vector<Owned>& datasets) {
  DeleteEach(environment, datasets, [&](const Caller& caller, const std::string& name) {
    DeleteDataset(environment, caller, name);
  });
}

}  // namespace

void ClearLeftovers(Environment& environment) {
  Store& store = environment.store;
  const auto transient = [&] { return store.FindExpired(0, 0, /*with_transient=*/true); };
  DeleteEach(environment, transient().jobs, [&](const Caller& caller, const std::string& name) {
    store.DeleteJob(store.GetJob(caller, name).sequence);
  });
  DeleteDatasets(environment, transient().datasets);
  environment.directory.Sweep([&](const std::string& folder) { return store.KnowsFolder(folder); });
}

void DeleteExpired(Environment& environment, Jobs& jobs, Uploads& uploads) {
  const CoreOptions& options = environment.options;
  const Expired expired =
      environment.store.FindExpired(options.retention_seconds, options.upload_retention_seconds,
                                    /*with_transient=*/false);
  DeleteEach(environment, expired.jobs,
             [&](const Caller& caller, const std::string& name) { jobs.Delete(caller, name); });
  DeleteEach(environment, expired.uploads, [&](const Caller& caller, const std::string& name) {
    if (!uploads.IsOpen(caller, name)) uploads.Delete(caller, name);
  });
  DeleteDatasets(environment, expired.datasets);
  environment.directory.KeepReserve();
}

Clock::duration RetentionInterval(const CoreOptions& options) {
  double seconds = 60;
  for (const double retention : {options.retention_seconds, options.upload_retention_seconds}) {
    if (retention > 0) seconds = std::min(seconds, retention / 4);
  }
  return Seconds(std::max(seconds, 0.01));
}

}  // namespace lowrank::jobs
