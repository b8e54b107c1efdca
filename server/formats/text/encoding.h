#pragma once

#include <string>
#include <string_view>

#include "server/formats/io/source.h"

namespace lowrank::formats {

inline constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";

// The encoding of a file that starts with `head`: its byte-order mark's, else `chosen`, else UTF-16 if it
// looks so. Empty means that the bytes are passed on as they are, for Decode to read as UTF-8 or else CP1252.
std::string DetectEncoding(std::string_view head, const std::string& chosen);

// Converts between encodings that iconv knows. If either name is empty, returns `source`.
SourcePtr Transcode(SourcePtr source, const std::string& from, const std::string& to);

// Whether so many of the bytes are control characters that this cannot be text.
bool LooksBinary(std::string_view decoded);

}  // namespace lowrank::formats
