#include "server/formats/io/file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <atomic>
#include <bit>
#include <cerrno>
#include <utility>

#include "server/formats/io/message.h"

namespace lowrank::formats {
namespace {

static_assert(std::endian::native == std::endian::little, "Stored arrays are mapped as they are.");

void Check(std::error_code error, std::string_view action, const std::filesystem::path& path) {
  if (error) throw StorageError(error, fmt::format("Cannot {} {}", action, Quote(path.filename().string())));
}

}  // namespace

File::File(const std::filesystem::path& path, Mode mode)
    : name_(path.filename()),
      descriptor_(open(path.c_str(), O_CLOEXEC | (mode == Mode::kRead ? O_RDONLY : O_RDWR | O_CREAT), 0666)) {
  if (descriptor_ < 0) Fail("open", errno);
}

File::~File() { close(descriptor_); }

void File::Fail(std::string_view action, int error) const {
  throw StorageError(error, std::generic_category(), fmt::format("Cannot {} {}", action, Quote(name_)));
}

std::int64_t File::Size() const {
  struct stat status {};
  if (fstat(descriptor_, &status) != 0) Fail("measure", errno);
  return status.st_size;
}

std::size_t File::ReadSome(std::int64_t offset, std::span<char> bytes) const {
  std::size_t done = 0;
  while (done < bytes.size()) {
    const ssize_t got =
        pread(descriptor_, &bytes[done], bytes.size() - done, offset + static_cast<off_t>(done));
    if (got == 0) break;
    if (got < 0 && errno != EINTR) Fail("read", errno);
    if (got > 0) done += static_cast<std::size_t>(got);
  }
  return done;
}

void File::Read(std::int64_t offset, std::span<char> bytes) const {
  if (ReadSome(offset, bytes) != bytes.size()) Fail("read", EIO);
}

void File::Write(std::int64_t offset, std::string_view bytes) const {
  while (!bytes.empty()) {
    const ssize_t put = pwrite(descriptor_, bytes.data(), bytes.size(), offset);
    if (put < 0 && errno == EINTR) continue;
    if (put < 0) Fail("write", errno);
    bytes.remove_prefix(static_cast<std::size_t>(put));
    offset += put;
  }
}

void File::Resize(std::int64_t size) const {
  if (ftruncate(descriptor_, size) != 0) Fail("resize", errno);
}

void File::Sync() const {
  if (fsync(descriptor_) != 0) Fail("sync", errno);
}

Appender::Appender(const std::filesystem::path& path, std::int64_t kept)
    : file_(path, File::Mode::kWrite), buffer_(kChunkBytes / 4), flushed_(kept) {
  const std::int64_t size = file_.Size();
  if (size < kept) ReportDamage(path.filename().string());
  if (size > kept) file_.Resize(kept);
}

void Appender::Write(std::string_view bytes) {
  if (used_ + bytes.size() > buffer_.size()) Flush();
  if (bytes.size() >= buffer_.size()) {
    file_.Write(flushed_, bytes);
    flushed_ += std::ssize(bytes);
  } else {
    used_ += bytes.copy(buffer_.data() + used_, bytes.size());
  }
}

void Appender::Flush() {
  file_.Write(flushed_, {buffer_.data(), used_});
  flushed_ += static_cast<std::int64_t>(std::exchange(used_, 0));
}

Mapping::Mapping(const std::filesystem::path& path) {
  const File file(path, File::Mode::kRead);
  size_ = static_cast<std::size_t>(file.Size());
  if (size_ == 0) return;
  address_ = mmap(nullptr, size_, PROT_READ, MAP_SHARED, file.descriptor(), 0);
  if (address_ == MAP_FAILED) Check({errno, std::generic_category()}, "map", path);
}

Mapping::~Mapping() {
  if (address_ != nullptr) munmap(address_, size_);
}

PendingFile::PendingFile(std::filesystem::path target) : target_(std::move(target)), path_(target_) {
  static std::atomic<std::uint64_t> serial = 0;
  path_ += fmt::format(".{}-{}.partial", getpid(), serial++);
}

PendingFile::~PendingFile() { unlink(path_.c_str()); }

void PendingFile::Commit(bool durable) const {
  if (durable) SyncPath(path_);
  std::error_code error;
  std::filesystem::rename(path_, target_, error);
  Check(error, "save", target_);
  if (durable) SyncPath(std::filesystem::absolute(target_).parent_path());
}

void MakeDirectory(const std::filesystem::path& directory) {
  std::error_code error;
  std::filesystem::create_directories(directory, error);
  Check(error, "create", directory);
}

void SyncPath(const std::filesystem::path& path) { File(path, File::Mode::kRead).Sync(); }

void LinkOrCopy(const std::filesystem::path& from, const std::filesystem::path& to) {
  if (linkat(AT_FDCWD, from.c_str(), AT_FDCWD, to.c_str(), AT_SYMLINK_FOLLOW) == 0) return;
  std::error_code error;
  std::filesystem::copy_file(from, to, error);
  Check(error, "copy", from);
}

void ReportDamage(std::string_view what) {
  throw StorageError(EIO, std::generic_category(),
                     fmt::format("The stored dataset is damaged at {}", Quote(what)));
}

}  // namespace lowrank::formats
