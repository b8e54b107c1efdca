#include "client/cpp/files.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <random>
#include <system_error>

#include "absl/strings/str_cat.h"

namespace lowrank::client {
namespace {

namespace fs = std::filesystem;
using FileStatus = struct stat;

absl::Status Failure(const char* verb, const fs::path& path, int error = errno) {
  const bool device_failed = error == ENOSPC || error == EDQUOT || error == EIO || error == EPIPE;
  return {device_failed ? absl::StatusCode::kDataLoss : absl::StatusCode::kInvalidArgument,
          absl::StrCat("Cannot ", verb, " \"", path.string(), "\": ", std::generic_category().message(error),
                       ".")};
}

std::int64_t ModifiedNanoseconds(const FileStatus& status) {
  return status.st_mtim.tv_sec * 1'000'000'000 + status.st_mtim.tv_nsec;
}

bool IsStream(const fs::path& path) {
  std::error_code ignored;
  return fs::is_other(fs::status(path, ignored));
}

}  // namespace

Descriptor::~Descriptor() {
  if (number_ >= 0) close(number_);
}

absl::StatusOr<InputFile> InputFile::Open(const fs::path& path) {
  int number = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (number < 0 && path == "/dev/stdin") number = dup(STDIN_FILENO);  // a socket, or another user's pipe
  Descriptor descriptor(number);
  FileStatus status{};
  if (descriptor.number() < 0 || fstat(descriptor.number(), &status) != 0) return Failure("read", path);
  if (S_ISDIR(status.st_mode)) return Failure("read", path, EISDIR);
  InputFile file(path, std::move(descriptor));
  if (S_ISREG(status.st_mode)) file.size_ = status.st_size;
  file.modified_ = ModifiedNanoseconds(status);
  return file;
}

absl::Status InputFile::Read(std::int64_t offset, std::size_t most, std::string& bytes) {
  if (offset != position_ && lseek(descriptor_.number(), offset, SEEK_SET) < 0) {
    return absl::DataLossError(
        absl::StrCat("The upload of \"", path_.string(), "\" broke, and a pipe cannot be read again."));
  }
  bytes.resize(most);
  std::size_t filled = 0;
  while (filled < most) {
    const ssize_t count = read(descriptor_.number(), bytes.data() + filled, most - filled);
    if (count == 0) break;
    if (count < 0 && errno != EINTR) return Failure("read", path_);
    if (count > 0) filled += count;
  }
  bytes.resize(filled);
  position_ = offset + static_cast<std::int64_t>(filled);

  FileStatus status{};
  if (size_ && fstat(descriptor_.number(), &status) == 0 &&
      (status.st_size != *size_ || ModifiedNanoseconds(status) != modified_)) {
    return absl::InvalidArgumentError(
        absl::StrCat("\"", path_.string(), "\" changed while it was being sent."));
  }
  return absl::OkStatus();
}

OutputFile::OutputFile(fs::path path, fs::path draft, Descriptor descriptor)
    : path_(std::move(path)), draft_(std::move(draft)), descriptor_(std::move(descriptor)) {}

OutputFile::OutputFile(OutputFile&& other) noexcept
    : OutputFile(std::move(other.path_), std::exchange(other.draft_, {}), std::move(other.descriptor_)) {}

OutputFile::~OutputFile() {
  if (!draft_.empty()) unlink(draft_.c_str());
}

absl::StatusOr<OutputFile> OutputFile::Create(const fs::path& path) {
  if (IsStandardOutput(path)) return OutputFile(path, {}, Descriptor(dup(STDOUT_FILENO)));
  if (IsStream(path)) {
    Descriptor descriptor(open(path.c_str(), O_WRONLY | O_CLOEXEC));
    if (descriptor.number() < 0) return Failure("write", path);
    return OutputFile(path, {}, std::move(descriptor));
  }

  std::error_code error;
  const fs::path target = fs::weakly_canonical(path, error);  // through a link, not over it
  if (error) return Failure("write", path, error.value());
  FileStatus existing{};
  const bool exists = stat(target.c_str(), &existing) == 0;
  if (!path.has_filename() || (exists && S_ISDIR(existing.st_mode))) return Failure("write", path, EISDIR);
  if (exists && access(target.c_str(), W_OK) != 0) return Failure("write", path);

  fs::path draft =
      target.parent_path() / absl::StrCat(".lowrank-", absl::Hex(std::random_device()()), ".part");
  Descriptor descriptor(open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666));
  if (descriptor.number() < 0) return Failure("write", path);
  if (exists) fchmod(descriptor.number(), existing.st_mode & 0777);
  return OutputFile(target, std::move(draft), std::move(descriptor));
}

absl::Status OutputFile::Write(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t count = write(descriptor_.number(), bytes.data(), bytes.size());
    if (count < 0 && errno != EINTR) return Failure("write", path_);
    if (count > 0) bytes.remove_prefix(count);
  }
  return absl::OkStatus();
}

absl::Status OutputFile::Commit() {
  if (!draft_.empty() && rename(draft_.c_str(), path_.c_str()) != 0) return Failure("write", path_);
  draft_.clear();
  return absl::OkStatus();
}

absl::Status CheckWritable(const fs::path& path) {
  if (IsStandardOutput(path)) return absl::OkStatus();
  // Opening a pipe only to close it would end its reader.
  if (IsStream(path)) return access(path.c_str(), W_OK) == 0 ? absl::OkStatus() : Failure("write", path);
  return OutputFile::Create(path).status();
}

bool IsStandardOutput(const fs::path& path) {
  FileStatus file{};
  FileStatus output{};
  return path == "/dev/stdout" || (stat(path.c_str(), &file) == 0 && fstat(STDOUT_FILENO, &output) == 0 &&
                                   file.st_dev == output.st_dev && file.st_ino == output.st_ino);
}

}  // namespace lowrank::client
