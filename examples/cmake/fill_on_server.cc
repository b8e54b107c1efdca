// fill_on_server HOST:PORT TABLE FILLED.csv: has a server fill the holes of a table.

#include <iostream>
#include <string>

#include "lowrank/client.h"

namespace {

absl::Status Fill(const std::string& address, const std::string& table, const std::string& filled) {
  const auto client = lowrank::client::Client::Connect(address);
  if (!client.ok()) return client.status();
  const auto dataset = client->UploadDataset(table);
  if (!dataset.ok()) return dataset.status();
  auto job = client->CreateJob(dataset->name());
  if (job.ok()) job = client->WaitJob(job->name());
  if (!job.ok()) return job.status();
  if (job->has_error()) return absl::UnknownError(job->error().message());
  return client->DownloadTo(job->name() + "/files/filled.csv", filled);
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 4) {
    std::cerr << "Usage: fill_on_server HOST:PORT TABLE FILLED.csv\n";
    return 2;
  }
  const absl::Status status = Fill(argv[1], argv[2], argv[3]);
  if (!status.ok()) std::cerr << status.message() << '\n';
  return status.ok() ? 0 : 1;
}
