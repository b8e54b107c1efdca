#include "server/jobs/core.h"

#include <utility>

#include "server/jobs/admission.h"
#include "server/jobs/config.h"
#include "server/jobs/datasets.h"
#include "server/jobs/downloads.h"
#include "server/jobs/environment.h"
#include "server/jobs/failure.h"
#include "server/jobs/heat_maps.h"
#include "server/jobs/jobs.h"
#include "server/jobs/log.h"
#include "server/jobs/machine.h"
#include "server/jobs/prediction.h"
#include "server/jobs/retention.h"
#include "server/jobs/tokens.h"
#include "server/jobs/uploads.h"

namespace lowrank::jobs {
namespace {

Environment& Cleared(Environment& environment) {
  ClearLeftovers(environment);
  return environment;
}

}  // namespace

struct Core::Parts {
  explicit Parts(CoreOptions options) : tokens(options.tokens_file), environment(std::move(options)) {}

  const Tokens tokens;
  Environment environment;
  Uploads uploads{environment};
  Models models{environment};
  Jobs jobs{Cleared(environment)};
  std::jthread janitor = Repeat(RetentionInterval(environment.options), [this] {
    DeleteExpired(environment, jobs, uploads);
    models.Trim();
  });
  std::once_flag drained;
};

absl::StatusOr<std::unique_ptr<Core>> Core::Open(CoreOptions options) {
  const std::string directory = options.data_dir.string();
  return Attempt([&] {
    try {
      return std::unique_ptr<Core>(new Core(std::make_unique<Parts>(std::move(options))));
    } catch (const std::system_error& error) {
      // This goes to the operator, who may be told of paths.
      throw Failure(Unready("DATA_DIRECTORY_UNUSABLE", "data-dir",
                            "Cannot use the data directory " + directory + ": " + error.what()));
    }
  });
}

Core::Core(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {}

Core::~Core() {
  Drain();
  // A task in either lane may post to the other.
  parts_->environment.quick_lane.AwaitIdle();
  while (parts_->environment.slow_lane.AwaitIdle() || parts_->environment.quick_lane.AwaitIdle()) {
  }
}

void Core::Drain() {
  std::call_once(parts_->drained, [this] {
    parts_->environment.draining.request_stop();
    parts_->jobs.Drain();
  });
}

absl::StatusOr<Caller> Core::Authenticate(std::string_view authorization) const {
  return Attempt([&] { return parts_->tokens.Authenticate(authorization); });
}

bool Core::requires_token() const { return parts_->tokens.required(); }

absl::StatusOr<std::unique_ptr<UploadStream>> Core::BeginDataset(const Caller& caller,
                                                                 const v1::DatasetHeader& header) {
  return Attempt([&] { return parts_->uploads.Begin(caller, header, UploadPurpose::kDataset); });
}

absl::StatusOr<std::unique_ptr<UploadStream>> Core::BeginFile(const Caller& caller,
                                                              const v1::FileHeader& header) {
  v1::DatasetHeader general;
  general.set_upload_id(header.upload_id());
  *general.mutable_file() = header.file();
  return Attempt([&] { return parts_->uploads.Begin(caller, general, UploadPurpose::kPlainFile); });
}

absl::StatusOr<v1::Upload> Core::GetUpload(const Caller& caller, const v1::GetUploadRequest& request) {
  return Attempt([&] { return parts_->environment.store.GetUpload(caller, request.name()).record; });
}

absl::StatusOr<v1::DeleteUploadResponse> Core::DeleteUpload(const Caller& caller,
                                                            const v1::DeleteUploadRequest& request) {
  return Attempt([&] {
    parts_->uploads.Delete(caller, request.name());
    return v1::DeleteUploadResponse();
  });
}

absl::StatusOr<v1::Dataset> Core::CreateDataset(const Caller& caller, const v1::CreateDatasetRequest& request,
                                                const std::stop_token& stop) {
  const EitherStop either(stop, parts_->environment.draining.get_token());
  return Attempt([&] { return jobs::CreateDataset(parts_->environment, caller, request, either.token()); });
}

absl::StatusOr<v1::Dataset> Core::GetDataset(const Caller& caller, const v1::GetDatasetRequest& request) {
  return Attempt([&] { return parts_->environment.store.GetDataset(caller, request.name()); });
}

absl::StatusOr<v1::ListDatasetsResponse> Core::ListDatasets(const Caller& caller,
                                                            const v1::ListDatasetsRequest& request) {
  return Attempt([&] { return jobs::ListDatasets(parts_->environment, caller, request); });
}

absl::StatusOr<v1::DeleteDatasetResponse> Core::DeleteDataset(const Caller& caller,
                                                              const v1::DeleteDatasetRequest& request) {
  return Attempt([&] {
    jobs::DeleteDataset(parts_->environment, caller, request.name());
    return v1::DeleteDatasetResponse();
  });
}

absl::StatusOr<v1::Job> Core::CreateJob(const Caller& caller, const v1::CreateJobRequest& request) {
  return Attempt([&] { return parts_->jobs.Create(caller, request); });
}

absl::StatusOr<v1::Job> Core::GetJob(const Caller& caller, const v1::GetJobRequest& request) {
  return Attempt([&] { return parts_->jobs.Get(caller, request.name()); });
}

absl::StatusOr<v1::ListJobsResponse> Core::ListJobs(const Caller& caller,
                                                    const v1::ListJobsRequest& request) {
  return Attempt([&] { return parts_->jobs.List(caller, request); });
}

absl::StatusOr<v1::Job> Core::CancelJob(const Caller& caller, const v1::CancelJobRequest& request) {
  return Attempt([&] { return parts_->jobs.Cancel(caller, request.name()); });
}

absl::StatusOr<v1::DeleteJobResponse> Core::DeleteJob(const Caller& caller,
                                                      const v1::DeleteJobRequest& request) {
  return Attempt([&] {
    parts_->jobs.Delete(caller, request.name());
    return v1::DeleteJobResponse();
  });
}

absl::StatusOr<std::unique_ptr<Watch>> Core::WatchJob(const Caller& caller,
                                                      const v1::WatchJobRequest& request, Wake wake) {
  return Attempt([&] { return parts_->jobs.Follow(caller, request, std::move(wake)); });
}

absl::StatusOr<std::unique_ptr<Watch>> Core::WaitJob(const Caller& caller, const v1::WaitJobRequest& request,
                                                     Wake wake) {
  return Attempt([&] { return parts_->jobs.Await(caller, request, std::move(wake)); });
}

absl::StatusOr<std::unique_ptr<UploadStream>> Core::BeginSolve(const Caller& caller,
                                                               const v1::SolveHeader& header) {
  return Attempt([&] {
    PrecheckSolve(header, parts_->environment.options);
    return parts_->uploads.Begin(caller, header.dataset(),
                                 header.keep() ? UploadPurpose::kDataset : UploadPurpose::kTransientDataset);
  });
}

absl::StatusOr<std::unique_ptr<Watch>> Core::Solve(const Caller& caller, const v1::SolveHeader& header,
                                                   const v1::Dataset& dataset, Wake wake) {
  return Attempt([&] { return parts_->jobs.Solve(caller, header, dataset.name(), std::move(wake)); });
}

absl::StatusOr<std::unique_ptr<Download>> Core::OpenFile(const Caller& caller, const std::string& name,
                                                         const std::stop_token& stop) {
  return Attempt([&] { return OpenResultFile(parts_->environment, parts_->models, caller, name, stop); });
}

absl::StatusOr<v1::PredictResponse> Core::Predict(const Caller& caller, const v1::PredictRequest& request,
                                                  const std::stop_token& stop) {
  return Attempt([&] { return AnswerQueries(parts_->environment, parts_->models, caller, request, stop); });
}

absl::StatusOr<v1::HeatMap> Core::GetDatasetHeatMap(const Caller& caller,
                                                    const v1::GetDatasetHeatMapRequest& request,
                                                    const std::stop_token& stop) {
  return Attempt([&] { return DrawDataset(parts_->environment, caller, request, stop); });
}

absl::StatusOr<v1::HeatMap> Core::GetJobHeatMap(const Caller& caller, const v1::GetJobHeatMapRequest& request,
                                                const std::stop_token& stop) {
  return Attempt([&] { return DrawResult(parts_->environment, caller, request, stop); });
}

absl::StatusOr<v1::ListSolversResponse> Core::ListSolvers(const Caller& /*caller*/,
                                                          const v1::ListSolversRequest& /*request*/) {
  return Attempt([&] { return DescribeServer(parts_->environment.options); });
}

void Core::Post(Lane lane, std::function<void()> task) {
  (lane == Lane::kQuick ? parts_->environment.quick_lane : parts_->environment.slow_lane)
      .Post(std::move(task));
}

void Core::Record(const RequestRecord& request) {
  const std::string code = absl::StatusCodeToString(request.code);
  parts_->environment.metrics.CountRequest(request.transport, request.method, code, request.seconds);
  Log(request.code == absl::StatusCode::kOk ? LogLevel::kDebug : LogLevel::kInfo, "request",
      {{"transport", std::string(request.transport)},
       {"method", std::string(request.method)},
       {"owner", std::string(request.owner)},
       {"code", code},
       {"seconds", request.seconds}});
}

std::string Core::Metrics() const {
  Environment& environment = parts_->environment;
  const Scheduler::Load load = parts_->jobs.load();
  return environment.metrics.Render(
      {.queued_jobs = load.queued,
       .running_jobs = load.running,
       .watches = parts_->jobs.watch_count(),
       .uploads = parts_->uploads.open_count(),
       .reserved_bytes = load.reserved_bytes,
       .memory_budget_bytes = environment.options.memory_bytes,
       .resident_bytes = ResidentBytes(),
       .free_disk_bytes = Attempt([&] { return environment.directory.FreeBytes(); }).value_or(0)});
}

absl::Status Core::Readiness() const {
  return Attempt([this] {
    parts_->environment.RequireServing();
    parts_->environment.RequireSpace(0);
  });
}

}  // namespace lowrank::jobs
