// The streams that a server sends: events and files. Both resume after the last message received.

#include <cstring>

#include "absl/strings/str_cat.h"
#include "client/cpp/connection.h"
#include "client/cpp/files.h"
#include "client/cpp/status_macros.h"

namespace lowrank::client {
namespace {

void AppendNumbers(const v1::Array& array, std::vector<double>& numbers) {
  const std::size_t count = array.data().size() / sizeof(double);
  if (count == 0) return;
  numbers.resize(numbers.size() + count);
  std::memcpy(&numbers[numbers.size() - count], array.data().data(), count * sizeof(double));
}

// Adds a chunk to `factors`. The last one hands them to the watcher.
void Assemble(const v1::FactorsChunk& chunk, Factors& factors, const Watcher& watcher) {
  AppendNumbers(chunk.u(), factors.u);
  AppendNumbers(chunk.v(), factors.v);
  factors.complex |= chunk.u().dtype() == v1::DATA_TYPE_COMPLEX128;
  if (!chunk.last()) return;
  Factors whole = std::exchange(factors, {});
  whole.iteration = chunk.iteration();
  whole.rows = chunk.rows();
  whole.cols = chunk.cols();
  whole.s.assign(chunk.s().begin(), chunk.s().end());
  if (chunk.result()) {
    if (watcher.on_result) watcher.on_result(std::move(whole));
  } else if (watcher.on_iterate) {
    watcher.on_iterate(whole);
  }
}

}  // namespace

absl::StatusOr<v1::Job> Client::WatchJob(const std::string& name, const Watcher& watcher) const {
  auto request = Named<v1::WatchJobRequest>(name);
  request.set_from_event(watcher.from_event);
  request.set_iterate_every(watcher.iterate_every);
  request.set_send_factors(static_cast<bool>(watcher.on_result));
  v1::Job job;
  RETURN_IF_ERROR(connection_->Retry([&](Connection::Attempt& attempt) {
    const auto reader = attempt.stub().WatchJob(attempt.context(), request);
    Factors partial;
    for (v1::Event event; reader->Read(&event);) {
      attempt.Advance();
      if (event.has_factors()) Assemble(event.factors(), partial, watcher);
      if (!event.has_job() && !event.has_progress()) continue;
      request.set_from_event(event.number() + 1);
      if (event.has_job()) job = event.job();
      if (watcher.on_event) watcher.on_event(event);
    }
    const absl::Status status = FromGrpc(reader->Finish());
    return IsFinished(job) ? absl::OkStatus() : status;
  }));
  if (IsFinished(job)) return job;
  return WaitJob(name);  // `from_event` was past the final event
}

absl::StatusOr<Factors> Client::GetFactors(const std::string& name) const {
  std::optional<Factors> result;
  ASSIGN_OR_RETURN(const v1::Job job,
                   WatchJob(name, {.on_result = [&](Factors factors) { result = std::move(factors); }}));
  if (result) return *std::move(result);
  return absl::FailedPreconditionError(
      absl::StrCat(name, " has no result: ", job.has_error() ? job.error().message() : "it was cancelled."));
}

absl::Status Client::Download(const std::string& name, const ByteSink& sink) const {
  auto request = Named<v1::DownloadFileRequest>(name);
  std::optional<std::int64_t> size;
  const auto take = [&](const v1::DownloadFileResponse& part) {
    if (part.offset() != request.offset() || part.size_bytes() != size.value_or(part.size_bytes())) {
      return absl::DataLossError(absl::StrCat(name, " changed while it was being downloaded."));
    }
    size = part.size_bytes();
    request.set_offset(part.offset() + std::ssize(part.chunk()));
    return sink(part.chunk());
  };

  absl::Status taken;  // kept apart, since a sink's error must not be retried
  RETURN_IF_ERROR(connection_->Retry([&](Connection::Attempt& attempt) {
    const auto reader = attempt.stub().DownloadFile(attempt.context(), request);
    for (v1::DownloadFileResponse part; taken.ok() && reader->Read(&part);) {
      attempt.Advance();
      taken = take(part);
    }
    if (!taken.ok()) attempt.context()->TryCancel();
    const absl::Status status = FromGrpc(reader->Finish());
    return !taken.ok() || request.offset() == size ? absl::OkStatus() : status;
  }));
  if (taken.ok() && request.offset() != size.value_or(0)) {
    return absl::DataLossError(
        absl::StrCat(name, " ended after ", request.offset(), " of ", *size, " bytes."));
  }
  return taken;
}

absl::Status Client::DownloadTo(const std::string& name, const std::filesystem::path& file) const {
  ASSIGN_OR_RETURN(OutputFile output, OutputFile::Create(file));
  RETURN_IF_ERROR(Download(name, [&](std::string_view bytes) { return output.Write(bytes); }));
  return output.Commit();
}

}  // namespace lowrank::client
