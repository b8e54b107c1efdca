// Files on the server's own storage. Every failure is a StorageError, whose message gives no directory.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <filesystem>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace lowrank::formats {

// The unit of streamed work: small enough to stay in cache between a read and its use.
inline constexpr std::size_t kChunkBytes = std::size_t{1} << 18;

template <class T>
std::string_view BytesOf(std::span<T> items) {
  return {reinterpret_cast<const char*>(items.data()), items.size_bytes()};
}

template <class T>
std::span<char> WritableBytesOf(std::span<T> items) {
  return {reinterpret_cast<char*>(items.data()), items.size_bytes()};
}

class File {
 public:
  enum class Mode : std::uint8_t {
    kRead,
    kWrite
  };  // kWrite creates the file if need be, and keeps its content

  File(const std::filesystem::path& path, Mode mode);
  File(const File&) = delete;
  File& operator=(const File&) = delete;
  ~File();

  [[nodiscard]] int descriptor() const { return descriptor_; }
  [[nodiscard]] std::int64_t Size() const;

  // Returns less than was asked for only at the end of the file.
  [[nodiscard]] std::size_t ReadSome(std::int64_t offset, std::span<char> bytes) const;
  void Read(std::int64_t offset, std::span<char> bytes) const;
  void Write(std::int64_t offset, std::string_view bytes) const;
  void Resize(std::int64_t size) const;
  void Sync() const;

 private:
  [[noreturn]] void Fail(std::string_view action, int error) const;

  std::string name_;
  int descriptor_;
};

// Buffered writing at the end of a file. What has not been flushed is lost on destruction.
class Appender {
 public:
  // Keeps the first `kept` bytes of an existing file.
  explicit Appender(const std::filesystem::path& path, std::int64_t kept = 0);

  void Write(std::string_view bytes);
  template <class T>
  void Put(T value) {
    if (used_ + sizeof value > buffer_.size()) Flush();
    std::memcpy(buffer_.data() + used_, &value, sizeof value);
    used_ += sizeof value;
  }
  void Flush();

  [[nodiscard]] std::int64_t size() const { return flushed_ + static_cast<std::int64_t>(used_); }
  [[nodiscard]] const File& file() const { return file_; }

 private:
  File file_;
  std::vector<char> buffer_;
  std::size_t used_ = 0;
  std::int64_t flushed_;
};

// A whole file, mapped for reading.
class Mapping {
 public:
  explicit Mapping(const std::filesystem::path& path);
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;
  ~Mapping();

  template <class T>
  [[nodiscard]] std::span<const T> As() const {
    return {static_cast<const T*>(address_), size_ / sizeof(T)};
  }
  [[nodiscard]] std::string_view text() const { return BytesOf(As<char>()); }

 private:
  void* address_ = nullptr;
  std::size_t size_ = 0;
};

// A temporary name beside `target`. The file is removed unless it is committed.
class PendingFile {
 public:
  explicit PendingFile(std::filesystem::path target);
  PendingFile(const PendingFile&) = delete;
  PendingFile& operator=(const PendingFile&) = delete;
  ~PendingFile();

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  void Commit(bool durable) const;

 private:
  std::filesystem::path target_;
  std::filesystem::path path_;
};

void MakeDirectory(const std::filesystem::path& directory);
void SyncPath(const std::filesystem::path& path);
void LinkOrCopy(const std::filesystem::path& from, const std::filesystem::path& to);

[[noreturn]] void ReportDamage(std::string_view what);

}  // namespace lowrank::formats
