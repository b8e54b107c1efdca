// The client library against a real server process.

#include "lowrank/client.h"

#include <gmock/gmock.h>

#include <cmath>
#include <fstream>
#include <numeric>
#include <random>

#include "google/rpc/error_details.pb.h"
#include "tests/client/harness.h"

namespace lowrank::client {
namespace {

using ::testing::HasSubstr;

constexpr int kMebibyte = 1 << 20;

template <typename T>
T Value(absl::StatusOr<T> outcome) {
  if (!outcome.ok()) throw std::runtime_error(outcome.status().ToString());
  return *std::move(outcome);
}

// A random share of the cells of a matrix of rank 2.
struct Problem {
  Problem(int height, int width, double share) : rows(height), cols(width) {
    std::mt19937 random(1);
    std::bernoulli_distribution seen(share);
    for (int i = 0; i < rows; ++i) {
      for (int j = 0; j < cols; ++j) {
        if (!seen(random)) continue;
        row.push_back(i);
        col.push_back(j);
        value.push_back(Truth(i, j));
      }
    }
  }

  static double Truth(int i, int j) { return std::sin(i + 0.7 * j); }

  [[nodiscard]] Entries entries() const { return {rows, cols, row, col, value}; }

  [[nodiscard]] double LargestError(const Factors& factors) const {
    double largest = 0;
    for (int i = 0; i < rows; ++i) {
      const int j = i * 7 % cols;
      double estimate = 0;
      for (int k = 0; k < 2; ++k)
        estimate += factors.u.at(2 * i + k) * factors.s.at(k) * factors.v.at(2 * j + k);
      largest = std::max(largest, std::abs(estimate - Truth(i, j)));
    }
    return largest;
  }

  void WriteCsv(const std::filesystem::path& path) const {
    std::ofstream file(path);
    file << "from,to,value\n" << std::setprecision(17);
    for (std::size_t k = 0; k < value.size(); ++k)
      file << 'r' << row[k] << ",c" << col[k] << ',' << value[k] << '\n';
  }

  int rows;
  int cols;
  std::vector<std::int32_t> row;
  std::vector<std::int32_t> col;
  std::vector<double> value;
};

Problem Small() { return {40, 30, 0.5}; }
Problem Large() { return {1500, 1200, 0.45}; }  // 12 MiB as batches
Problem Tall() { return {300'000, 3, 1}; }      // 4.6 MiB of factors

v1::JobConfig RankTwo() {
  v1::JobConfig config;
  config.set_rank(2);
  config.set_goal(v1::GOAL_FIT);
  return config;
}

class ClientTest : public ::testing::Test {
 protected:
  [[nodiscard]] std::string Submit(const Problem& problem) const {
    return Value(client.CreateJob(Value(client.UploadEntries(problem.entries())).name(), RankTwo())).name();
  }

  ServerProcess server;
  Client client = Value(Client::Connect(server.address()));
};

TEST_F(ClientTest, SolvesAnUploadWellOverTheMessageLimit) {
  const Problem problem = Large();
  const std::string job = Submit(problem);
  int iterations = 0;
  const v1::Job finished = Value(client.WatchJob(
      job, {.on_event = [&](const v1::Event& event) { iterations += event.has_progress(); }}));
  EXPECT_EQ(finished.state(), v1::JOB_STATE_SUCCEEDED);
  EXPECT_EQ(finished.result().iterations(), iterations);
  EXPECT_LT(problem.LargestError(Value(client.GetFactors(job))), 1e-9);
}

TEST_F(ClientTest, ListsAndDeletes) {
  const std::string first = Submit(Small());
  const std::string second = Submit(Small());
  const v1::Job job = Value(client.WaitJob(first));
  EXPECT_EQ(Value(client.ListJobs({}, 1)).at(0).name(), second);
  EXPECT_TRUE(client.DeleteJob(first).ok());
  EXPECT_TRUE(client.DeleteDataset(job.dataset()).ok());
  EXPECT_EQ(Value(client.ListJobs()).size(), 1);
  EXPECT_EQ(Value(client.ListDatasets()).size(), 1);
  EXPECT_TRUE(absl::IsNotFound(client.DeleteJob(first)));
}

TEST_F(ClientTest, RefusalsCarryTheirDetails) {
  Problem problem = Small();
  v1::JobConfig config;
  config.set_rank(31);
  const absl::Status status =
      client.CreateJob(Value(client.UploadEntries(problem.entries())).name(), config).status();
  EXPECT_TRUE(absl::IsInvalidArgument(status));
  google::rpc::BadRequest details;
  ASSERT_TRUE(details.ParseFromString(
      std::string(status.GetPayload("type.googleapis.com/google.rpc.BadRequest").value())));
  EXPECT_THAT(details.field_violations(0).field(), HasSubstr("rank"));

  problem.value[17] = NAN;
  EXPECT_THAT(client.UploadEntries(problem.entries()).status().ToString(), HasSubstr("17"));
  problem.col.pop_back();
  EXPECT_TRUE(absl::IsInvalidArgument(client.UploadEntries(problem.entries()).status()));
}

// No connection in these tests lasts for a whole transfer, so starting again would never finish.
TEST_F(ClientTest, BatchesResumeAfterCuts) {
  const Problem problem = Large();
  const FlakyProxy proxy(server.address(), 4 * kMebibyte);
  const v1::Dataset dataset = Value(Value(Client::Connect(proxy.address())).UploadEntries(problem.entries()));
  EXPECT_GE(proxy.cuts(), 3);
  EXPECT_EQ(dataset.count(), problem.value.size());
  const std::string job = Value(client.CreateJob(dataset.name(), RankTwo())).name();
  EXPECT_LT(problem.LargestError(Value(client.GetFactors(job))), 1e-9);
}

TEST_F(ClientTest, FilesResumeAfterCuts) {
  const Problem problem(1000, 1000, 0.4);
  problem.WriteCsv(server.folder() / "m.csv");
  const FlakyProxy proxy(server.address(), 4 * kMebibyte);
  const auto dataset =
      Value(Value(Client::Connect(proxy.address())).UploadDataset(server.folder() / "m.csv"));
  EXPECT_GE(proxy.cuts(), 2);
  EXPECT_EQ(dataset.count(), problem.value.size());
  EXPECT_EQ(Value(client.ListDatasets()).size(), 1);
}

TEST_F(ClientTest, DownloadsResumeAfterCuts) {
  const Problem problem = Tall();
  const std::string job = Submit(problem);
  EXPECT_LT(problem.LargestError(Value(client.GetFactors(job))), 1e-9);
  const auto download = [&](const Client& through) {
    std::string content;
    const ByteSink append = [&](std::string_view bytes) {
      content += bytes;
      return absl::OkStatus();
    };
    EXPECT_EQ(through.Download(job + "/files/factors.npz", append), absl::OkStatus());
    return content;
  };
  const FlakyProxy proxy(server.address(), 3 * kMebibyte / 2);
  EXPECT_TRUE(download(Value(Client::Connect(proxy.address()))) == download(client));
  EXPECT_GE(proxy.cuts(), 3);
}

TEST_F(ClientTest, WatchesResumeAfterCutsAndRepeatNothing) {
  const std::string job = Submit(Small());
  const FlakyProxy proxy(server.address(), 1800);
  std::vector<std::int64_t> numbers;
  const Watcher watcher = {.on_event = [&](const v1::Event& event) { numbers.push_back(event.number()); }};
  const v1::Job finished = Value(Value(Client::Connect(proxy.address())).WatchJob(job, watcher));
  EXPECT_GE(proxy.cuts(), 1);
  std::vector<std::int64_t> expected(finished.result().iterations() + 3);
  std::iota(expected.begin(), expected.end(), 1);
  EXPECT_EQ(numbers, expected);
}

TEST_F(ClientTest, AnUploadRidesOutAKilledServer) {
  const Problem problem(1000, 1000, 0.4);
  problem.WriteCsv(server.folder() / "m.csv");
  int outages = 0;
  Options options;
  options.on_outage = [&](const absl::Status&) {
    if (++outages == 1) server.Start();
  };
  const UploadProgress kill_midway = [&](std::int64_t sent, std::optional<std::int64_t>) {
    if (outages == 0 && sent > 6 * kMebibyte) server.Kill();
  };
  const Client patient = Value(Client::Connect(server.address(), options));
  EXPECT_EQ(Value(patient.UploadDataset(server.folder() / "m.csv", {}, kill_midway)).count(),
            problem.value.size());
  EXPECT_GE(outages, 1);
}

TEST_F(ClientTest, AFileThatChangesMidwayIsRefused) {
  const std::filesystem::path file = server.folder() / "m.csv";
  Problem(400, 400, 0.5).WriteCsv(file);
  const UploadProgress append = [&](auto...) { std::ofstream(file, std::ios::app) << "x,y,1\n"; };
  EXPECT_THAT(client.UploadDataset(file, {}, append).status().ToString(), HasSubstr("changed"));
  EXPECT_TRUE(Value(client.ListDatasets()).empty());
}

TEST_F(ClientTest, AFailedDownloadLeavesTheOldFile) {
  const std::string job = Value(client.WaitJob(Submit(Small()))).name();
  const std::filesystem::path file = server.folder() / "out";
  std::ofstream(file) << "old";
  EXPECT_FALSE(client.DownloadTo(job + "/files/absent.npz", file).ok());
  EXPECT_EQ(std::filesystem::file_size(file), 3);
  EXPECT_EQ(std::distance(std::filesystem::directory_iterator(server.folder()), {}), 2);

  const absl::Status refusal = absl::UnavailableError("the sink's own");
  EXPECT_EQ(
      client.Download(job + "/files/factors.npz", [&](std::string_view) { return absl::Status(refusal); }),
      refusal);
}

TEST_F(ClientTest, PatienceRunsOutAndAStopCutsItShort) {
  std::stop_source stop;
  Options options;
  options.retry_patience = std::chrono::milliseconds(50);
  const Client hasty = Value(Client::Connect(server.address(), options));
  options.retry_patience = std::chrono::hours(1);
  options.on_outage = [&](const absl::Status&) { stop.request_stop(); };
  const Client stoppable = Value(Client::Connect(server.address(), options)).WithStop(stop.get_token());
  ASSERT_TRUE(hasty.ListSolvers().ok() && stoppable.ListSolvers().ok());

  server.Kill();
  EXPECT_THAT(hasty.ListSolvers().status().ToString(), HasSubstr("Lost the server at " + server.address()));
  EXPECT_TRUE(absl::IsCancelled(stoppable.ListSolvers().status()));
}

TEST(ConnectTest, RefusesWhatCannotWork) {
  for (const char* address :
       {"", "localhost", ":80", "localhost:0", "localhost:65536", "http://localhost:80"}) {
    EXPECT_TRUE(absl::IsInvalidArgument(Client::Connect(address).status())) << address;
  }
  Options options;
  options.token = "two\nlines";
  EXPECT_THAT(Client::Connect("localhost:1", options).status().ToString(), HasSubstr("token"));
  options.token.clear();
  options.tls_ca = "/dev/null";
  EXPECT_THAT(Client::Connect("localhost:1", options).status().ToString(), HasSubstr("no PEM"));
}

TEST(ConnectTest, KnowsLoopback) {
  for (const char* address : {"localhost:1", "127.0.0.2:1", "[::1]:1"})
    EXPECT_TRUE(IsLoopback(address)) << address;
  for (const char* address : {"127.example.org:1", "192.0.2.1:1"})
    EXPECT_FALSE(IsLoopback(address)) << address;
}

}  // namespace
}  // namespace lowrank::client
