#include "server/jobs/file.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <fstream>
#include <sstream>
#include <system_error>

#include "server/jobs/failure.h"

namespace lowrank::jobs {

File::File(const std::filesystem::path& path, int flags)
    : path_(path), descriptor_(open(path.c_str(), flags | O_CLOEXEC, 0600)) {
  Check(descriptor_);
}

File::~File() { close(descriptor_); }

void File::Check(std::int64_t result) const {
  if (result < 0) throw std::system_error(errno, std::generic_category(), path_.string());
}

std::int64_t File::size() const {
  struct stat status {};
  Check(fstat(descriptor_, &status));
  return status.st_size;
}

std::string File::Read(std::int64_t offset, std::int64_t length) const {
  std::string bytes(length, '\0');
  std::int64_t done = 0;
  while (done < length) {
    const std::int64_t got =
        TEMP_FAILURE_RETRY(pread(descriptor_, &bytes[done], length - done, offset + done));
    Check(got);
    if (got == 0) break;
    done += got;
  }
  bytes.resize(done);
  return bytes;
}

void File::Write(std::int64_t offset, std::string_view bytes) const {
  while (!bytes.empty()) {
    const std::int64_t put = TEMP_FAILURE_RETRY(pwrite(descriptor_, bytes.data(), bytes.size(), offset));
    Check(put);
    bytes.remove_prefix(put);
    offset += put;
  }
}

void File::Truncate(std::int64_t size) const { Check(ftruncate(descriptor_, size)); }

void File::Allocate(std::int64_t size) const {
  errno = posix_fallocate(descriptor_, 0, size);
  Check(-errno);
}

void File::StartSync() const { sync_file_range(descriptor_, 0, 0, SYNC_FILE_RANGE_WRITE); }

void File::Sync() const { Check(fsync(descriptor_)); }

bool File::TryLock() const {
  const int result = flock(descriptor_, LOCK_EX | LOCK_NB);
  if (result != 0 && errno == EWOULDBLOCK) return false;
  Check(result);
  return true;
}

std::string ReadConfigurationFile(const std::filesystem::path& path, const std::string& what) {
  const std::ifstream in(path, std::ios::binary);
  if (!in) {
    throw Failure(Invalid(what, "Cannot read the " + what + " " + path.string() + ": " +
                                    std::generic_category().message(errno) + "."));
  }
  std::ostringstream content;
  content << in.rdbuf();
  return content.str();
}

}  // namespace lowrank::jobs
