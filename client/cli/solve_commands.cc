// The commands that start from a file of measurements.

#include <algorithm>
#include <filesystem>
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
#include "client/cpp/utf8.h"

namespace lowrank::cli {
namespace {

constexpr double kComparisonSeconds = 60;

// Whether an argument names something on the server rather than a local file.
bool IsResource(const Session& session, const std::string& argument, const std::string& collection) {
  std::error_code ignored;
  return !session.embedded && argument.starts_with(collection) && argument.find('.') == std::string::npos &&
         client::ToValidUtf8(argument) == argument && !std::filesystem::exists(argument, ignored);
}

absl::StatusOr<v1::Dataset> LoadDataset(const Session& session) {
  const Arguments& arguments = session.arguments;
  if (IsResource(session, arguments.file, "datasets/")) {
    if (arguments.read_options.ByteSizeLong() == 0) return session.client.GetDataset(arguments.file);
    return absl::InvalidArgumentError(arguments.file +
                                      " has been read already, so flags for reading do not apply.");
  }
  ProgressDisplay display(arguments.quiet);
  ASSIGN_OR_RETURN(v1::Dataset dataset,
                   session.client.UploadDataset(InputPath(arguments.file), arguments.read_options,
                                                std::bind_front(&ProgressDisplay::ShowUpload, &display)));
  session.Note(dataset.report().summary());
  for (const std::string& warning : dataset.report().warnings()) PrintWarning(warning);
  return dataset;
}

// The settings that all solvers share, with the start sent to the server.
absl::StatusOr<v1::JobConfig> SharedConfig(const Session& session) {
  v1::JobConfig config = session.arguments.config;
  const std::string& start = session.arguments.start;
  if (IsResource(session, start, "jobs/")) {
    config.mutable_start()->set_job(start);
  } else if (!start.empty()) {
    ASSIGN_OR_RETURN(const v1::Upload upload, session.client.UploadFile(InputPath(start)));
    config.mutable_start()->set_upload(upload.name());
  }
  return config;
}

absl::Status CheckOutputsApply(const Arguments& arguments, const v1::Dataset& dataset) {
  const OutputPaths& outputs = arguments.outputs;
  if (dataset.model() == v1::MODEL_ENTRIES || (outputs.filled.empty() && outputs.predictions.empty())) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(absl::StrCat(outputs.filled.empty() ? "--predict" : "--fill",
                                                 " needs the entries of a table, but these are ",
                                                 EnumWord(dataset.model()), " measurements. Use --out."));
}

// Checks what it can before the upload, which may be long.
absl::StatusOr<v1::Job> StartJob(const Session& session) {
  const Arguments& arguments = session.arguments;
  if (!arguments.config.solver().empty()) {
    ASSIGN_OR_RETURN(const v1::ListSolversResponse catalog, session.client.ListSolvers());
    RETURN_IF_ERROR(FindSolver(catalog, arguments.config.solver()).status());
  }
  const v1::Loss loss = arguments.config.loss();
  if (!arguments.outputs.outliers.empty() && loss != v1::LOSS_ROBUST && loss != v1::LOSS_L1) {
    return absl::InvalidArgumentError("--outliers needs --loss robust or --loss l1.");
  }
  ASSIGN_OR_RETURN(v1::JobConfig config, SharedConfig(session));
  RETURN_IF_ERROR(SetSolverOptions(config, arguments.options));
  ASSIGN_OR_RETURN(const v1::Dataset dataset, LoadDataset(session));

  const absl::Status applies = CheckOutputsApply(arguments, dataset);
  // An interrupt must not lose the name of a job that the server has accepted.
  absl::StatusOr<v1::Job> job =
      applies.ok() ? session.patient.CreateJob(dataset.name(), config, arguments.request_id) : applies;
  if (!job.ok() && !absl::IsUnavailable(job.status()) && dataset.name() != arguments.file) {
    session.client.DeleteDataset(dataset.name()).IgnoreError();  // no one else knows its name
  }
  return job;
}

// Watches a job of our own making, and cancels it on an interrupt.
absl::StatusOr<v1::Job> Follow(const Session& session, const std::string& name, bool quiet) {
  const std::stop_callback cancel(session.interrupts.cancel(), [&] {
    session.Note("Cancelling; interrupt again to leave at once.");
    session.patient.CancelJob(name).IgnoreError();  // the watch reports a lost server
  });
  ProgressDisplay display(quiet);
  auto job =
      session.patient.WatchJob(name, {.on_event = std::bind_front(&ProgressDisplay::ShowEvent, &display)});
  if (!job.ok() && !session.embedded)
    session.Note(absl::StrCat("`lowrank watch ", name, "` takes the job up again."));
  return job;
}

bool Applies(const v1::SolverInfo& solver, const v1::Dataset& dataset, const v1::JobConfig& config) {
  const v1::Loss loss = config.loss() == v1::LOSS_UNSPECIFIED ? v1::LOSS_L2 : config.loss();
  return std::ranges::count(solver.models(), dataset.model()) > 0 &&
         std::ranges::count(solver.losses(), loss) > 0 && (solver.takes_psd() || !config.psd()) &&
         (solver.shardable() || config.ranks() <= 1);
}

// `auto` comes first, so that the rank it finds can be lent to the solvers that need one.
absl::StatusOr<std::vector<v1::JobConfig>> Contenders(const Arguments& arguments,
                                                      const v1::ListSolversResponse& catalog,
                                                      const v1::Dataset& dataset, v1::JobConfig shared) {
  std::vector<std::string> names = arguments.solvers;
  for (const v1::SolverInfo& solver : catalog.solvers()) {
    if (arguments.solvers.empty() && Applies(solver, dataset, shared)) names.push_back(solver.name());
  }
  if (!shared.has_rank() && std::ranges::count(names, "auto") == 0) names.emplace_back("auto");
  std::ranges::stable_partition(names, [](const std::string& name) { return name == "auto"; });
  if (!shared.has_time_limit_seconds()) shared.set_time_limit_seconds(kComparisonSeconds);

  std::vector<v1::JobConfig> configs(names.size(), shared);
  for (std::size_t i = 0; i < names.size(); ++i) configs[i].set_solver(names[i]);
  for (const std::string& option : arguments.options) {
    const auto owner = std::ranges::find_if(
        configs, [&](const auto& config) { return option.starts_with(config.solver() + "."); });
    if (owner == configs.end()) {
      return absl::InvalidArgumentError(absl::StrCat("--option \"", option,
                                                     "\" must be SOLVER.NAME=VALUE, for one of ",
                                                     absl::StrJoin(names, ", "), "."));
    }
    RETURN_IF_ERROR(SetSolverOptions(*owner, {option.substr(owner->solver().size() + 1)}));
  }
  return configs;
}

// A solver that refuses the problem gets a line in the table, like one that fails.
absl::StatusOr<v1::Job> RunContender(const Session& session, const v1::Dataset& dataset,
                                     const v1::JobConfig& config) {
  session.Note("Running " + config.solver());
  const absl::StatusOr<v1::Job> job = session.patient.CreateJob(dataset.name(), config);
  if (job.ok()) return Follow(session, job->name(), session.arguments.quiet || !HasStatusLine());
  if (!absl::IsInvalidArgument(job.status()) && !absl::IsResourceExhausted(job.status())) return job.status();
  v1::Job refused;
  *refused.mutable_config() = config;
  refused.set_state(v1::JOB_STATE_FAILED);
  refused.mutable_error()->set_code(job.status().raw_code());
  refused.mutable_error()->set_status(absl::StatusCodeToString(job.status().code()));
  refused.mutable_error()->set_message(std::string(job.status().message()));
  return refused;
}

ExitCode ShowComparison(const Session& session, const std::vector<v1::Job>& jobs) {
  v1::ListJobsResponse list;
  list.mutable_jobs()->Add(jobs.begin(), jobs.end());
  std::cout << (session.arguments.json ? ToJson(list) : DescribeComparison(jobs)) << std::flush;
  if (session.interrupts.any().stop_requested()) return kInterrupted;
  if (std::ranges::any_of(jobs, &v1::Job::has_result)) return kSuccess;
  PrintError("No solver gave a result.");
  return std::ranges::all_of(jobs, &std::string::empty, &v1::Job::name) ? kBadInput : kFailure;
}

}  // namespace

Outcome Solve(const Session& session) {
  ASSIGN_OR_RETURN(const v1::Job started, StartJob(session));
  if (!session.embedded) session.Note("Submitted " + started.name());
  ASSIGN_OR_RETURN(const v1::Job job, Follow(session, started.name(), session.arguments.quiet));
  return Conclude(session, job);
}

Outcome Submit(const Session& session) {
  const Arguments& arguments = session.arguments;
  if (!arguments.request_id.empty() && !IsResource(session, arguments.file, "datasets/")) {
    return absl::InvalidArgumentError(
        "--request-id needs a datasets/ID, which `lowrank upload` prints, in place of a file.");
  }
  ASSIGN_OR_RETURN(const v1::Job job, StartJob(session));
  std::cout << (arguments.json ? ToJson(job) : Printable(job.name()) + "\n");
  return kSuccess;
}

Outcome Upload(const Session& session) {
  ASSIGN_OR_RETURN(const v1::Dataset dataset, LoadDataset(session));
  std::cout << (session.arguments.json ? ToJson(dataset) : Printable(dataset.name()) + "\n");
  return kSuccess;
}

Outcome Compare(const Session& session) {
  ASSIGN_OR_RETURN(const v1::ListSolversResponse catalog, session.client.ListSolvers());
  for (const std::string& name : session.arguments.solvers)
    RETURN_IF_ERROR(FindSolver(catalog, name).status());
  ASSIGN_OR_RETURN(const v1::JobConfig shared, SharedConfig(session));
  ASSIGN_OR_RETURN(const v1::Dataset dataset, LoadDataset(session));
  ASSIGN_OR_RETURN(std::vector<v1::JobConfig> configs,
                   Contenders(session.arguments, catalog, dataset, shared));

  std::vector<v1::Job> jobs;
  for (v1::JobConfig& config : configs) {
    if (session.interrupts.any().stop_requested()) break;
    if (!config.has_rank() && !jobs.empty() && jobs.front().result().rank() > 0)
      config.set_rank(jobs.front().result().rank());
    ASSIGN_OR_RETURN(jobs.emplace_back(), RunContender(session, dataset, config));
  }
  return ShowComparison(session, jobs);
}

}  // namespace lowrank::cli
