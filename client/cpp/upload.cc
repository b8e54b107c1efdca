// Resumable uploads.

#include <algorithm>
#include <bit>

#include "absl/strings/str_cat.h"
#include "client/cpp/connection.h"
#include "client/cpp/files.h"
#include "client/cpp/status_macros.h"
#include "client/cpp/utf8.h"

namespace lowrank::client {
namespace {

static_assert(std::endian::native == std::endian::little, "Arrays are sent as they lie in memory.");

constexpr std::size_t kChunkBytes = 1 << 20;
constexpr std::size_t kEntriesPerBatch = kChunkBytes / 16;

// Puts the part that starts at `offset` into a request, and returns its length in the upload's units. It sets
// `finish` in the last.
template <typename Request>
using PartSource = std::function<absl::StatusOr<std::int64_t>(std::int64_t offset, Request& request)>;

template <typename Request, typename Response>
using UploadMethod = std::unique_ptr<grpc::ClientWriter<Request>> (Stub::*)(grpc::ClientContext*, Response*);

absl::StatusOr<std::int64_t> AskCommitted(const Connection& connection, const std::string& upload_id) {
  Connection::Attempt attempt(connection, /*is_retry=*/true);
  v1::Upload upload;
  const auto request = Named<v1::GetUploadRequest>("uploads/" + upload_id);
  absl::Status status = FromGrpc(attempt.stub().GetUpload(attempt.context(), request, &upload));
  if (!status.ok() && !absl::IsNotFound(status)) return status;
  return upload.committed();
}

// A broken stream is no error here: Finish tells why it broke.
template <typename Request>
absl::Status WriteParts(const Connection::Attempt& attempt, grpc::ClientWriter<Request>& writer,
                        Request request, std::int64_t offset, const PartSource<Request>& source) {
  while (!request.finish()) {
    request.set_offset(offset);
    ASSIGN_OR_RETURN(const std::int64_t length, source(offset, request));
    if (!writer.Write(request)) return absl::OkStatus();
    attempt.Reach();
    request.clear_header();
    offset += length;
  }
  writer.WritesDone();
  return absl::OkStatus();
}

template <typename Request, typename Response>
absl::StatusOr<Response> Upload(const Connection& connection, UploadMethod<Request, Response> method,
                                Request first, const PartSource<Request>& source) {
  const std::string upload_id = RandomId();
  first.mutable_header()->set_upload_id(upload_id);
  Response response;
  std::int64_t committed = 0;
  RETURN_IF_ERROR(connection.Retry([&](Connection::Attempt& attempt) -> absl::Status {
    if (attempt.is_retry()) {
      ASSIGN_OR_RETURN(const std::int64_t now_committed, AskCommitted(connection, upload_id));
      if (now_committed > committed) attempt.Advance();
      committed = now_committed;
    }
    const auto writer = (attempt.stub().*method)(attempt.context(), &response);
    const absl::Status local = WriteParts(attempt, *writer, first, committed, source);
    if (!local.ok()) attempt.context()->TryCancel();
    const absl::Status remote = FromGrpc(writer->Finish());
    return local.ok() ? remote : local;
  }));
  return response;
}

template <typename Request, typename Response>
absl::StatusOr<Response> UploadChunks(const Connection& connection, UploadMethod<Request, Response> method,
                                      Request first, const std::filesystem::path& path,
                                      const UploadProgress& progress) {
  ASSIGN_OR_RETURN(InputFile file, InputFile::Open(path));
  v1::FileInfo& info = *first.mutable_header()->mutable_file();
  info.set_filename(ToValidUtf8(path.filename().string()));
  if (file.size()) info.set_size_bytes(*file.size());

  const PartSource<Request> source = [&](std::int64_t offset,
                                         Request& request) -> absl::StatusOr<std::int64_t> {
    RETURN_IF_ERROR(file.Read(offset, kChunkBytes, *request.mutable_chunk()));
    request.set_finish(request.chunk().size() < kChunkBytes);
    const std::int64_t length = std::ssize(request.chunk());
    if (progress) progress(offset + length, file.size());
    return length;
  };
  return Upload(connection, method, std::move(first), source);
}

template <typename T>
void SetArray(v1::Array& array, v1::DataType type, std::span<const T> values) {
  array.set_dtype(type);
  array.set_data(values.data(), values.size_bytes());
}

std::optional<v1::Batch> EntriesBatch(const Entries& entries, std::int64_t number) {
  const std::size_t begin = number * kEntriesPerBatch;
  if (begin >= entries.value.size()) return std::nullopt;
  const std::size_t count = std::min(kEntriesPerBatch, entries.value.size() - begin);
  v1::Batch batch;
  v1::EntriesBatch& part = *batch.mutable_entries();
  SetArray(*part.mutable_row(), v1::DATA_TYPE_INT32, entries.row.subspan(begin, count));
  SetArray(*part.mutable_col(), v1::DATA_TYPE_INT32, entries.col.subspan(begin, count));
  SetArray(*part.mutable_value(), v1::DATA_TYPE_FLOAT64, entries.value.subspan(begin, count));
  return batch;
}

}  // namespace

absl::StatusOr<v1::Dataset> Client::UploadDataset(const std::filesystem::path& file,
                                                  const v1::ReadOptions& options,
                                                  const UploadProgress& progress) const {
  v1::UploadDatasetRequest first;
  *first.mutable_header()->mutable_read_options() = options;
  return UploadChunks(*connection_, &Stub::UploadDataset, std::move(first), file, progress);
}

absl::StatusOr<v1::Upload> Client::UploadFile(const std::filesystem::path& file) const {
  return UploadChunks(*connection_, &Stub::UploadFile, v1::UploadFileRequest(), file, {});
}

absl::StatusOr<v1::Dataset> Client::UploadBatches(const v1::Shape& shape, const BatchSource& batches,
                                                  const v1::ReadOptions& options) const {
  v1::UploadDatasetRequest first;
  *first.mutable_header()->mutable_shape() = shape;
  *first.mutable_header()->mutable_read_options() = options;
  const PartSource<v1::UploadDatasetRequest> source = [&](std::int64_t number,
                                                          v1::UploadDatasetRequest& request) {
    std::optional<v1::Batch> batch = batches(number);
    request.clear_part();
    request.set_finish(!batch);
    if (batch) *request.mutable_batch() = *std::move(batch);
    return std::int64_t{1};
  };
  return Upload(*connection_, &Stub::UploadDataset, std::move(first), source);
}

absl::StatusOr<v1::Dataset> Client::UploadEntries(const Entries& entries,
                                                  const v1::ReadOptions& options) const {
  if (entries.row.size() != entries.value.size() || entries.col.size() != entries.value.size()) {
    return absl::InvalidArgumentError(absl::StrCat("row, col and value must be equally long, but hold ",
                                                   entries.row.size(), ", ", entries.col.size(), " and ",
                                                   entries.value.size(), " numbers."));
  }
  v1::Shape shape;
  shape.set_rows(entries.rows);
  shape.set_cols(entries.cols);
  return UploadBatches(shape, std::bind_front(EntriesBatch, entries), options);
}

}  // namespace lowrank::client
