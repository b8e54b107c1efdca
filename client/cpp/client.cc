// Connecting, and the calls that take one message and return one.

#include "lowrank/client.h"

#include <algorithm>

#include "client/cpp/connection.h"
#include "client/cpp/status_macros.h"

namespace lowrank::client {
namespace {

template <typename Request, typename Response>
absl::Status Delete(const Connection& connection, Connection::UnaryMethod<Request, Response> method,
                    const std::string& name) {
  return connection.Retry([&](Connection::Attempt& attempt) {
    Response response;
    const absl::Status status =
        FromGrpc((attempt.stub().*method)(attempt.context(), Named<Request>(name), &response));
    // The attempt whose answer was lost may have done it.
    return attempt.is_retry() && absl::IsNotFound(status) ? absl::OkStatus() : status;
  });
}

template <typename Item, typename Request, typename Response>
absl::StatusOr<std::vector<Item>> List(const Connection& connection,
                                       Connection::UnaryMethod<Request, Response> method, Request request,
                                       google::protobuf::RepeatedPtrField<Item>* (Response::*items_of)(),
                                       std::size_t most) {
  constexpr std::size_t kLargestPage = 1000;
  std::vector<Item> items;
  while (items.size() < most) {
    request.set_page_size(static_cast<int>(std::min(most - items.size(), kLargestPage)));
    ASSIGN_OR_RETURN(Response page, connection.Call(method, request));
    for (Item& item : *(page.*items_of)()) items.push_back(std::move(item));
    if (page.next_page_token().empty()) break;
    request.set_page_token(page.next_page_token());
  }
  return items;
}

}  // namespace

bool IsFinished(const v1::Job& job) {
  return job.state() == v1::JOB_STATE_SUCCEEDED || job.state() == v1::JOB_STATE_FAILED ||
         job.state() == v1::JOB_STATE_CANCELLED;
}

absl::StatusOr<Client> Client::Connect(const std::string& address, const Options& options) {
  ASSIGN_OR_RETURN(auto connection, Connection::Open(address, options));
  return Client(std::move(connection));
}

Client::Client(const std::shared_ptr<grpc::Channel>& channel, const Options& options)
    : Client(std::make_shared<const Connection>(channel, "", options)) {}

Client::Client(std::shared_ptr<const Connection> connection) : connection_(std::move(connection)) {}

Client Client::WithStop(std::stop_token stop) const { return Client(connection_->WithStop(std::move(stop))); }

absl::Status Client::DeleteUpload(const std::string& name) const {
  return Delete(*connection_, &Stub::DeleteUpload, name);
}

absl::StatusOr<v1::Dataset> Client::GetDataset(const std::string& name) const {
  return connection_->Call(&Stub::GetDataset, Named<v1::GetDatasetRequest>(name));
}

absl::StatusOr<std::vector<v1::Dataset>> Client::ListDatasets(std::size_t most) const {
  return List(*connection_, &Stub::ListDatasets, v1::ListDatasetsRequest(),
              &v1::ListDatasetsResponse::mutable_datasets, most);
}

absl::Status Client::DeleteDataset(const std::string& name) const {
  return Delete(*connection_, &Stub::DeleteDataset, name);
}

absl::StatusOr<v1::Job> Client::CreateJob(const std::string& dataset, const v1::JobConfig& config,
                                          const std::string& request_id) const {
  v1::CreateJobRequest request;
  request.set_dataset(dataset);
  *request.mutable_config() = config;
  request.set_request_id(request_id.empty() ? RandomId() : request_id);
  return connection_->Call(&Stub::CreateJob, request);
}

absl::StatusOr<v1::Job> Client::GetJob(const std::string& name) const {
  return connection_->Call(&Stub::GetJob, Named<v1::GetJobRequest>(name));
}

absl::StatusOr<std::vector<v1::Job>> Client::ListJobs(v1::ListJobsRequest request, std::size_t most) const {
  return List(*connection_, &Stub::ListJobs, std::move(request), &v1::ListJobsResponse::mutable_jobs, most);
}

absl::StatusOr<v1::Job> Client::CancelJob(const std::string& name) const {
  return connection_->Call(&Stub::CancelJob, Named<v1::CancelJobRequest>(name));
}

absl::Status Client::DeleteJob(const std::string& name) const {
  return Delete(*connection_, &Stub::DeleteJob, name);
}

absl::StatusOr<v1::Job> Client::WaitJob(const std::string& name) const {
  while (true) {
    ASSIGN_OR_RETURN(v1::Job job, connection_->Call(&Stub::WaitJob, Named<v1::WaitJobRequest>(name)));
    if (IsFinished(job)) return job;
  }
}

absl::StatusOr<v1::PredictResponse> Client::Predict(const v1::PredictRequest& request) const {
  return connection_->Call(&Stub::Predict, request);
}

absl::StatusOr<v1::ListSolversResponse> Client::ListSolvers() const {
  return connection_->Call(&Stub::ListSolvers, v1::ListSolversRequest());
}

}  // namespace lowrank::client
