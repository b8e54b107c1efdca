#include "server/jobs/text.h"

#include <absl/strings/str_cat.h>
#include <absl/strings/str_format.h>

#include <array>
#include <bit>

namespace lowrank::jobs {
namespace {

// The length of the UTF-8 character that `text` starts with, or 0 if it starts with none.
std::size_t CharacterLength(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text[0]);
  const std::size_t length = std::countl_one(lead);
  if (length == 0) return 1;
  if (length == 1 || length > 4 || length > text.size()) return 0;
  char32_t code = lead & (0x7FU >> length);
  for (const char next : text.substr(1, length - 1)) {
    if ((next & 0xC0) != 0x80) return 0;
    code = code << 6 | (next & 0x3F);
  }
  constexpr std::array<char32_t, 3> kLeastForLength = {0x80, 0x800, 0x10000};
  const bool surrogate = code >= 0xD800 && code <= 0xDFFF;
  return code >= kLeastForLength[length - 2] && code <= 0x10FFFF && !surrogate ? length : 0;
}

}  // namespace

std::string CleanText(std::string_view text, std::size_t max_bytes) {
  std::string clean;
  while (!text.empty()) {
    if (clean.size() >= max_bytes) return clean + "...";
    const std::size_t length = CharacterLength(text);
    clean += length == 0 ? "\uFFFD" : text.substr(0, length);
    text.remove_prefix(length == 0 ? 1 : length);
  }
  return clean;
}

std::string Quoted(std::string_view text) { return absl::StrCat("\"", CleanText(text, 80), "\""); }

std::string ByteCount(std::int64_t bytes) {
  if (bytes < 1024) return absl::StrCat(bytes, " bytes");
  constexpr std::array kUnits = {"KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
  const int power = (std::bit_width(static_cast<std::uint64_t>(bytes)) - 1) / 10;
  const double amount = static_cast<double>(bytes) / static_cast<double>(std::int64_t{1} << (10 * power));
  return absl::StrFormat("%.4g %s", amount, kUnits[power - 1]);
}

}  // namespace lowrank::jobs
