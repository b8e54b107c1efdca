#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

namespace lowrank::jobs {

// Valid UTF-8, which protobuf demands of a string, cut off with "..." after about `max_bytes`.
std::string CleanText(std::string_view text, std::size_t max_bytes = 1000);

// A user's text, short and in quotes, for a message.
std::string Quoted(std::string_view text);

// Such as "1.5 GiB".
std::string ByteCount(std::int64_t bytes);

}  // namespace lowrank::jobs
