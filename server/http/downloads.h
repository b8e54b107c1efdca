#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "server/http/call.h"

namespace lowrank::http {

struct ByteRange {
  std::int64_t begin = 0;
  std::int64_t end = 0;  // equal to `begin` if the file has none of what was asked for

  bool operator==(const ByteRange&) const = default;
};

// What a Range header asks of a file of this size. Nothing unless it is a single, well-formed range of bytes:
// HTTP then has the whole file sent.
std::optional<ByteRange> ParseRange(std::string_view header, std::int64_t size);

Task DownloadFile(Call& call);

}  // namespace lowrank::http
