// Streams of a user's bytes.
#pragma once

#include <cstddef>
#include <filesystem>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "server/formats/options.h"

namespace lowrank::formats {

class Source {
 public:
  virtual ~Source() = default;

  // Returns less than was asked for only at the end.
  virtual std::size_t Read(std::span<char> bytes) = 0;

  // The next `size` bytes, or as many as are left.
  std::string Take(std::size_t size);
};

using SourcePtr = std::unique_ptr<Source>;

// Opens the same bytes afresh, for readers that look ahead before they start.
using Opener = std::function<SourcePtr()>;

SourcePtr OpenFile(const std::filesystem::path& path);

// `next` gives a piece that lasts until it is called again, and empty ones at the end.
SourcePtr OpenPieces(std::function<std::string_view()> next);

// The bytes must outlive the source.
SourcePtr OpenBytes(std::string_view bytes);

SourcePtr Gunzip(SourcePtr compressed);

// Enforces the context's stop token and its limit on unpacked size.
SourcePtr Meter(SourcePtr source, const Context& context);

// Writes out all that is left of `source`.
void Save(Source& source, const std::filesystem::path& path);

}  // namespace lowrank::formats
