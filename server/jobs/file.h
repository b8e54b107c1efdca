#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>

namespace lowrank::jobs {

// An open file or directory. Failures throw std::system_error.
class File {
 public:
  // `flags` are those of open(2).
  File(const std::filesystem::path& path, int flags);
  File(const File&) = delete;
  File& operator=(const File&) = delete;
  ~File();

  [[nodiscard]] std::int64_t size() const;

  // Up to `length` bytes, fewer only at the end.
  [[nodiscard]] std::string Read(std::int64_t offset, std::int64_t length) const;
  void Write(std::int64_t offset, std::string_view bytes) const;

  void Truncate(std::int64_t size) const;
  void Allocate(std::int64_t size) const;

  // Starts the disk on what has been written, so that Sync finds little left to do.
  void StartSync() const;
  void Sync() const;

  // An exclusive lock that lasts until the file is closed or the process dies.
  [[nodiscard]] bool TryLock() const;

 private:
  void Check(std::int64_t result) const;

  std::filesystem::path path_;
  int descriptor_;
};

// A file that an operator named, such as a key. Throws a Failure that says `what` could not be read, and why.
std::string ReadConfigurationFile(const std::filesystem::path& path, const std::string& what);

}  // namespace lowrank::jobs
