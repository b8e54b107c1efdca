// The commands on what a server already holds.

#include <iostream>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/cli/commands.h"
#include "client/cli/describe.h"
#include "client/cli/fields.h"
#include "client/cli/progress.h"
#include "client/cli/results.h"
#include "client/cli/terminal.h"
#include "client/cpp/status_macros.h"

namespace lowrank::cli {
namespace {

// Asks for one more than will be shown, to learn whether there are more.
std::size_t OneOverLimit(const Session& session) {
  return session.arguments.limit == 0 ? SIZE_MAX : static_cast<std::size_t>(session.arguments.limit) + 1;
}

template <typename Item>
void TrimToLimit(const Session& session, std::vector<Item>& items) {
  if (items.size() < OneOverLimit(session)) return;
  items.pop_back();
  session.Note(absl::StrCat("Showing the newest ", items.size(), "; --limit 0 shows all."));
}

}  // namespace

absl::StatusOr<v1::SolverInfo> FindSolver(const v1::ListSolversResponse& catalog, const std::string& name) {
  std::vector<std::string> names;
  for (const v1::SolverInfo& solver : catalog.solvers()) {
    if (solver.name() == name) return solver;
    names.push_back(solver.name());
  }
  return absl::InvalidArgumentError(
      absl::StrCat("There is no solver \"", name, "\". The solvers are ", absl::StrJoin(names, ", "), "."));
}

Outcome Watch(const Session& session) {
  absl::StatusOr<v1::Job> job;
  {
    ProgressDisplay display(session.arguments.quiet);
    job = session.client.WatchJob(session.arguments.job,
                                  {.on_event = std::bind_front(&ProgressDisplay::ShowEvent, &display)});
  }
  if (absl::IsCancelled(job.status())) session.Note("The job runs on; `lowrank cancel` stops it.");
  RETURN_IF_ERROR(job.status());
  return Conclude(session, *job);
}

Outcome Get(const Session& session) {
  ASSIGN_OR_RETURN(const v1::Job job, session.client.GetJob(session.arguments.job));
  ShowJob(session, job);
  return job.state() == v1::JOB_STATE_FAILED ? kFailure : kSuccess;
}

Outcome Download(const Session& session) {
  ASSIGN_OR_RETURN(const v1::Job job, session.client.GetJob(session.arguments.job));
  if (!client::IsFinished(job)) {
    return absl::FailedPreconditionError(
        absl::StrCat(job.name(), " is still ", EnumWord(job.state()),
                     ". `lowrank watch` waits for it, and takes the same flags."));
  }
  if (session.arguments.json) std::cout << ToJson(job);
  if (!job.has_result()) {
    PrintError(absl::StrCat(
        job.name(), " has no result: ", job.has_error() ? job.error().message() : "it was cancelled."));
    return kFailure;
  }
  if (job.state() == v1::JOB_STATE_CANCELLED)
    PrintWarning("The job was cancelled: this is its best result so far.");
  for (const v1::Warning& warning : job.result().warnings()) PrintWarning(warning.message());
  OutputPaths outputs = session.arguments.outputs;
  if (outputs == OutputPaths()) outputs.factors = "factors.npz";
  RETURN_IF_ERROR(SaveOutputs(session, job, outputs));
  return kSuccess;
}

Outcome Cancel(const Session& session) {
  RETURN_IF_ERROR(session.client.CancelJob(session.arguments.job).status());
  ASSIGN_OR_RETURN(const v1::Job job, session.client.WaitJob(session.arguments.job));
  if (job.state() != v1::JOB_STATE_CANCELLED) session.Note("The job had already finished.");
  ShowJob(session, job);
  return kSuccess;
}

Outcome Delete(const Session& session) {
  for (const std::string& name : session.arguments.names) {
    RETURN_IF_ERROR(name.starts_with("datasets/") ? session.client.DeleteDataset(name)
                                                  : session.client.DeleteJob(name));
    session.Note("Deleted " + name);
  }
  if (session.arguments.json) std::cout << ToJson(v1::DeleteJobResponse());
  return kSuccess;
}

Outcome ListJobs(const Session& session) {
  ASSIGN_OR_RETURN(std::vector<v1::Job> jobs,
                   session.client.ListJobs(session.arguments.filter, OneOverLimit(session)));
  TrimToLimit(session, jobs);
  v1::ListJobsResponse list;
  list.mutable_jobs()->Add(jobs.begin(), jobs.end());
  std::cout << (session.arguments.json ? ToJson(list) : DescribeJobs(jobs));
  return kSuccess;
}

Outcome ListDatasets(const Session& session) {
  ASSIGN_OR_RETURN(std::vector<v1::Dataset> datasets, session.client.ListDatasets(OneOverLimit(session)));
  TrimToLimit(session, datasets);
  v1::ListDatasetsResponse list;
  list.mutable_datasets()->Add(datasets.begin(), datasets.end());
  std::cout << (session.arguments.json ? ToJson(list) : DescribeDatasets(datasets));
  return kSuccess;
}

Outcome ListSolvers(const Session& session) {
  const Arguments& arguments = session.arguments;
  ASSIGN_OR_RETURN(const v1::ListSolversResponse catalog, session.client.ListSolvers());
  if (arguments.solvers.empty()) {
    std::cout << (arguments.json ? ToJson(catalog) : DescribeSolvers(catalog)) << std::flush;
    if (!arguments.json) session.Note("`lowrank solvers NAME` lists the options of one.");
    return kSuccess;
  }
  ASSIGN_OR_RETURN(const v1::SolverInfo solver, FindSolver(catalog, arguments.solvers.front()));
  std::cout << (arguments.json ? ToJson(solver) : DescribeSolver(solver));
  return kSuccess;
}

}  // namespace lowrank::cli
