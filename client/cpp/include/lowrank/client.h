// The C++ client of a lowrank server.
//
// Every call rides out a broken connection or a restarted server: requests are repeated safely, and uploads,
// watches and downloads carry on where they stopped.
#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <stop_token>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "lowrank/v1/catalog.pb.h"
#include "lowrank/v1/dataset.pb.h"
#include "lowrank/v1/event.pb.h"
#include "lowrank/v1/job.pb.h"
#include "lowrank/v1/predict.pb.h"

namespace grpc {
class Channel;
}  // namespace grpc

namespace lowrank::client {

struct Options {
  std::string token;  // sent as a bearer token
  bool tls = false;
  std::filesystem::path tls_ca;  // PEM certificates to trust instead of the system's; implies `tls`
  // How long to keep trying a server that has never answered, and one that has.
  std::chrono::duration<double> connect_patience = std::chrono::seconds(2);
  std::chrono::duration<double> retry_patience = std::chrono::minutes(2);
  std::function<void(const absl::Status&)> on_outage;  // called once each time a server that answered is lost
};

// value[k] = X[row[k], col[k]], counted from 0.
struct Entries {
  std::int64_t rows = 0;
  std::int64_t cols = 0;
  std::span<const std::int32_t> row;
  std::span<const std::int32_t> col;
  std::span<const double> value;
};

// The matrix U diag(s) V^H. Arrays are row-major; if `complex`, each number of U and V is two doubles.
struct Factors {
  int iteration = 0;
  std::int64_t rows = 0;
  std::int64_t cols = 0;
  bool complex = false;
  std::vector<double> u;  // (rows, rank)
  std::vector<double> s;
  std::vector<double> v;  // (cols, rank)
};

struct Watcher {
  std::function<void(const v1::Event&)> on_event = {};  // each change of state and iteration, once, in order
  std::function<void(const Factors&)> on_iterate = {};  // needs `iterate_every`
  std::function<void(Factors)> on_result = {};          // the final factors, if the job has any
  int iterate_every = 0;
  std::int64_t from_event = 0;
};

// Returns the batch of this number, or nothing past the last. After a break it is asked for earlier ones
// again.
using BatchSource = std::function<std::optional<v1::Batch>(std::int64_t number)>;

// Told the bytes sent so far, and the total unless the file is a pipe.
using UploadProgress = std::function<void(std::int64_t sent, std::optional<std::int64_t> total)>;

// Takes the next bytes of a download. An error ends the download.
using ByteSink = std::function<absl::Status(std::string_view bytes)>;

class Connection;

// Copies share one connection, and any number of threads may use them at once.
// The details of a refusal, such as google.rpc.BadRequest, are the payloads of its status.
class Client {
 public:
  // `address` is HOST:PORT. The server is first contacted by the first call.
  static absl::StatusOr<Client> Connect(const std::string& address, const Options& options = {});

  // Uses a channel of the caller's making, such as one to a server in this process.
  explicit Client(const std::shared_ptr<grpc::Channel>& channel, const Options& options = {});

  // A copy whose calls end with CANCELLED when a stop is requested. Jobs run on: see CancelJob.
  [[nodiscard]] Client WithStop(std::stop_token stop) const;

  // Sends a file for the server to parse. A pipe will do, but cannot be resumed.
  absl::StatusOr<v1::Dataset> UploadDataset(const std::filesystem::path& file,
                                            const v1::ReadOptions& options = {},
                                            const UploadProgress& progress = {}) const;
  absl::StatusOr<v1::Dataset> UploadEntries(const Entries& entries,
                                            const v1::ReadOptions& options = {}) const;
  absl::StatusOr<v1::Dataset> UploadBatches(const v1::Shape& shape, const BatchSource& batches,
                                            const v1::ReadOptions& options = {}) const;
  // Sends a file to be kept as it is: a warm start, or pairs to predict.
  absl::StatusOr<v1::Upload> UploadFile(const std::filesystem::path& file) const;
  absl::Status DeleteUpload(const std::string& name) const;

  absl::StatusOr<v1::Dataset> GetDataset(const std::string& name) const;
  // Newest first, up to `most`.
  absl::StatusOr<std::vector<v1::Dataset>> ListDatasets(std::size_t most = SIZE_MAX) const;
  absl::Status DeleteDataset(const std::string& name) const;

  // An empty `request_id` is replaced by a random one, so that a retry never doubles the job.
  absl::StatusOr<v1::Job> CreateJob(const std::string& dataset, const v1::JobConfig& config = {},
                                    const std::string& request_id = {}) const;
  absl::StatusOr<v1::Job> GetJob(const std::string& name) const;
  // Newest first, up to `most`, of those that pass the request's filters.
  absl::StatusOr<std::vector<v1::Job>> ListJobs(v1::ListJobsRequest request = {},
                                                std::size_t most = SIZE_MAX) const;
  absl::StatusOr<v1::Job> CancelJob(const std::string& name) const;
  absl::Status DeleteJob(const std::string& name) const;

  // Both return the job once it has finished. A job that failed is not an error here: see its state.
  absl::StatusOr<v1::Job> WaitJob(const std::string& name) const;
  absl::StatusOr<v1::Job> WatchJob(const std::string& name, const Watcher& watcher) const;

  // Waits for the job. FAILED_PRECONDITION if it ends without a result.
  absl::StatusOr<Factors> GetFactors(const std::string& name) const;

  // `name` is such as "jobs/ID/files/factors.npz". The file appears whole or not at all.
  absl::Status Download(const std::string& name, const ByteSink& sink) const;
  absl::Status DownloadTo(const std::string& name, const std::filesystem::path& file) const;

  absl::StatusOr<v1::PredictResponse> Predict(const v1::PredictRequest& request) const;
  absl::StatusOr<v1::ListSolversResponse> ListSolvers() const;

 private:
  explicit Client(std::shared_ptr<const Connection> connection);

  std::shared_ptr<const Connection> connection_;
};

bool IsFinished(const v1::Job& job);

// Whether HOST:PORT names this machine, so that what is sent to it crosses no network.
bool IsLoopback(std::string_view address);

}  // namespace lowrank::client
