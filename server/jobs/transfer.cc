#include "server/jobs/transfer.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_cat.h>
#include <fcntl.h>

#include <algorithm>
#include <utility>

#include "server/jobs/datasets.h"
#include "server/jobs/failure.h"
#include "server/jobs/reading.h"
#include "server/jobs/sha256.h"
#include "server/jobs/text.h"

namespace lowrank::jobs {
namespace {

// A crash costs a resumable upload no more than this.
constexpr double kCommitSeconds = 1;
constexpr std::int64_t kCommitBytes = 256 * kMebibyte;

Failure TooLarge(std::int64_t limit) {
  return Failure(OverLimit("UPLOAD_TOO_LARGE",
                           "The upload is larger than this server's limit of " + ByteCount(limit) + "."));
}

void CheckHeader(const v1::DatasetHeader& header, const CoreOptions& options) {
  ToReadOptions(header.read_options());
  if (header.has_shape()) {
    const auto [least, most] = std::minmax({header.shape().rows(), header.shape().cols()});
    if (least < 1) throw Failure(Invalid("header.shape", "The shape's rows and cols must be at least 1."));
    if (most > options.max_dimension) {
      throw Failure(OverLimit(
          "INPUT_TOO_LARGE",
          absl::StrCat("The shape has a side of ", most, "; the limit is ", options.max_dimension, ".")));
    }
    return;
  }
  if (!header.has_file()) throw Failure(Invalid("header", "The header must give a file or a shape."));
  const v1::FileInfo& file = header.file();
  if (file.size_bytes() < 0)
    throw Failure(Invalid("header.file.size_bytes", "size_bytes must not be negative."));
  if (file.size_bytes() > options.max_upload_bytes) throw TooLarge(options.max_upload_bytes);
  const bool hexadecimal =
      file.sha256().size() == 64 && std::ranges::all_of(file.sha256(), absl::ascii_isxdigit);
  if (!file.sha256().empty() && !hexadecimal) {
    throw Failure(Invalid("header.file.sha256", "sha256 must be 64 hexadecimal digits."));
  }
}

// A stream that resumes may state the size where the first did not, or the other way round.
bool SameContent(v1::DatasetHeader first, v1::DatasetHeader second) {
  const bool both_sized = first.file().has_size_bytes() && second.file().has_size_bytes();
  for (v1::DatasetHeader* header : {&first, &second}) {
    header->mutable_read_options();
    if (header->has_file() && !both_sized) header->mutable_file()->clear_size_bytes();
  }
  return first.SerializeAsString() == second.SerializeAsString();
}

}  // namespace

Transfer::Transfer(Environment& environment, StoredUpload wanted, bool transient)
    : environment_(environment),
      upload_(std::move(wanted)),
      transient_(transient),
      resumable_(!upload_.header.upload_id().empty()) {
  CheckHeader(upload_.header, environment.options);
  if (resumable_) {
    if (auto stored = environment.store.FindUpload(upload_.caller, record().name()))
      Adopt(*std::move(stored));
  }
  if (record().finished()) return;
  environment.RequireSpace(std::max<std::int64_t>(0, upload_.header.file().size_bytes() - held_));
  try {
    OpenFiles();
  } catch (...) {
    Discard();
    throw;
  }
}

void Transfer::Adopt(StoredUpload stored) {
  if (stored.plain_file != upload_.plain_file || !SameContent(stored.header, upload_.header)) {
    throw Failure(Refusal(absl::StatusCode::kAlreadyExists, "UPLOAD_ID_REUSED",
                          record().name() + " was begun with a different header. Use a new upload_id."));
  }
  if (!stored.header.file().has_size_bytes()) stored.header = upload_.header;
  upload_ = std::move(stored);
  stored_ = true;
  held_ = record().committed();
}

void Transfer::OpenFiles() {
  if (!stored_) {
    upload_.folder = NewName("uploads");
    std::filesystem::create_directory(environment_.directory.PathOf(upload_.folder));
  }
  if (upload_.header.has_shape()) {
    writer_.emplace(PathOf(kStagedDataset), environment_.FormatsContext(environment_.draining.get_token()),
                    upload_.checkpoint);
    if (stored_) bytes_ = environment_.directory.SizeOf(upload_.folder);
    return;
  }
  if (stored_) std::filesystem::remove_all(PathOf(kStagedDataset));  // of a parse that was cut short
  file_.emplace(PathOf(kUploadedFile), stored_ ? O_RDWR : O_RDWR | O_CREAT);
  if (stored_) file_->Truncate(held_);
  bytes_ = held_;
}

std::filesystem::path Transfer::PathOf(const char* name) const {
  return environment_.directory.PathOf(upload_.folder) / name;
}

void Transfer::Seek(std::int64_t offset) {
  if (offset < 0 || offset > held_) {
    throw Failure(Refusal(absl::StatusCode::kOutOfRange, "OFFSET_OUT_OF_RANGE",
                          absl::StrCat("The offset is ", offset, ", but the server holds ", held_,
                                       upload_.header.has_shape() ? " batches." : " bytes.")));
  }
  position_ = offset;
}

void Transfer::Admit(std::int64_t bytes) {
  const std::int64_t limit = environment_.options.max_upload_bytes;
  if (bytes > limit - bytes_) throw TooLarge(limit);
  environment_.RequireSpace(bytes);
  bytes_ += bytes;
  uncommitted_bytes_ += bytes;
  environment_.metrics.CountUpload(bytes);
}

void Transfer::Write(std::string_view chunk) {
  if (record().finished() || chunk.empty()) return;
  if (!file_) throw Failure(Invalid("chunk", "The header gave a shape, so batches must follow, not bytes."));
  const std::int64_t known = std::min(held_ - position_, std::ssize(chunk));
  position_ += std::ssize(chunk);
  chunk.remove_prefix(known);
  Admit(std::ssize(chunk));
  file_->Write(held_, chunk);
  held_ += std::ssize(chunk);
  if (upload_.header.file().has_size_bytes() && held_ > upload_.header.file().size_bytes()) CheckWholeFile();
  CommitIfDue();
}

void Transfer::Write(const v1::Batch& batch) {
  if (record().finished()) return;
  if (!writer_) throw Failure(Invalid("batch", "The header gave a file, so bytes must follow, not batches."));
  if (position_++ < held_) return;
  if (!batch.has_labels()) {
    if (upload_.batch_kind != 0 && upload_.batch_kind != batch.kind_case()) {
      throw Failure(
          Invalid("batch", absl::StrCat("Batch ", held_, " is not of the same kind as those before.")));
    }
    upload_.batch_kind = batch.kind_case();
  }
  Admit(static_cast<std::int64_t>(batch.ByteSizeLong()));
  AppendBatch(batch, upload_.header.shape(), *writer_);
  ++held_;
  CommitIfDue();
}

void Transfer::CommitIfDue() {
  if (file_ && environment_.options.durable && (resumable_ || upload_.plain_file)) file_->StartSync();
  if (!resumable_) return;
  if (uncommitted_bytes_ >= kCommitBytes || SecondsSince(committed_at_) >= kCommitSeconds) Commit();
}

void Transfer::Commit() {
  if (writer_) upload_.checkpoint = writer_->Checkpoint();
  if (file_ && environment_.options.durable) file_->Sync();
  if (!stored_) environment_.directory.Sync(upload_.folder);
  upload_.record.set_committed(held_);
  environment_.store.SaveUpload(upload_);
  stored_ = true;
  uncommitted_bytes_ = 0;
  committed_at_ = Clock::now();
}

void Transfer::CheckWholeFile() const {
  const v1::FileInfo& declared = upload_.header.file();
  if (declared.has_size_bytes() && declared.size_bytes() != held_) {
    throw Failure(
        Invalid("header.file.size_bytes", absl::StrCat("The file was declared as ", declared.size_bytes(),
                                                       " bytes, but ", held_, " arrived.")));
  }
  if (declared.sha256().empty()) return;
  const std::string digest = Sha256(*file_);
  if (digest != absl::AsciiStrToLower(declared.sha256())) {
    throw Failure(Invalid("header.file.sha256", "The bytes that arrived have the SHA-256 digest " + digest +
                                                    ", not the one declared."));
  }
}

formats::DatasetInfo Transfer::Import(const std::stop_token& stop) {
  if (file_) {
    CheckWholeFile();
    return formats::ImportFile(PathOf(kUploadedFile), record().filename(),
                               ToReadOptions(upload_.header.read_options()), PathOf(kStagedDataset),
                               environment_.FormatsContext(stop));
  }
  // Finishing rewrites the arrays, so a crash from here on must find no checkpoint to resume from.
  resumable_ = false;
  if (std::exchange(stored_, false)) environment_.store.DeleteUpload(upload_.caller, record().name());
  return FinishBatches(static_cast<v1::Batch::KindCase>(upload_.batch_kind), upload_.header, *writer_);
}

v1::Dataset Transfer::FinishDataset(const std::stop_token& stop) {
  if (record().finished()) return environment_.store.GetDataset(upload_.caller, record().dataset());
  const formats::DatasetInfo info = Import(stop);
  StoredUpload finished = upload_;
  finished.record.set_committed(held_);
  v1::Dataset dataset = AdmitDataset(environment_, finished, info, transient_);
  upload_ = std::move(finished);
  environment_.directory.Remove(upload_.folder);
  return dataset;
}

v1::Upload Transfer::FinishFile() {
  if (record().finished()) return record();
  CheckWholeFile();
  upload_.record.set_finished(true);
  try {
    Commit();
  } catch (...) {
    upload_.record.set_finished(false);
    throw;
  }
  return record();
}

void Transfer::Save() {
  if (record().finished()) return;
  if (!resumable_) return Discard();
  if (held_ > record().committed()) Commit();
  if (!stored_) Discard();
}

void Transfer::Discard() {
  if (record().finished()) return;
  writer_.reset();
  file_.reset();
  if (std::exchange(stored_, false)) environment_.store.DeleteUpload(upload_.caller, record().name());
  environment_.directory.Remove(upload_.folder);
}

}  // namespace lowrank::jobs
