#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "absl/status/statusor.h"

namespace lowrank::client {

class Descriptor {
 public:
  explicit Descriptor(int number) : number_(number) {}
  Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  ~Descriptor();

  [[nodiscard]] int number() const { return number_; }

 private:
  int number_;
};

// A file or a pipe to upload.
class InputFile {
 public:
  static absl::StatusOr<InputFile> Open(const std::filesystem::path& path);

  // Unknown for a pipe.
  [[nodiscard]] std::optional<std::int64_t> size() const { return size_; }

  // Replaces `bytes` with the next `most` from `offset`; fewer only at the end. Fails if the file has
  // changed.
  absl::Status Read(std::int64_t offset, std::size_t most, std::string& bytes);

 private:
  InputFile(std::filesystem::path path, Descriptor descriptor)
      : path_(std::move(path)), descriptor_(std::move(descriptor)) {}

  std::filesystem::path path_;
  Descriptor descriptor_;
  std::optional<std::int64_t> size_;
  std::int64_t modified_ = 0;
  std::int64_t position_ = 0;
};

// A file that takes its name only on Commit. A pipe, a device or standard output is written directly.
class OutputFile {
 public:
  static absl::StatusOr<OutputFile> Create(const std::filesystem::path& path);

  OutputFile(OutputFile&& other) noexcept;
  ~OutputFile();

  absl::Status Write(std::string_view bytes);
  absl::Status Commit();

 private:
  OutputFile(std::filesystem::path path, std::filesystem::path draft, Descriptor descriptor);

  std::filesystem::path path_;
  std::filesystem::path draft_;  // empty when there is nothing to rename
  Descriptor descriptor_;
};

// Whether OutputFile::Create would succeed. Leaves nothing behind.
absl::Status CheckWritable(const std::filesystem::path& path);

// Whether writing to `path` writes to this process's standard output.
bool IsStandardOutput(const std::filesystem::path& path);

}  // namespace lowrank::client
