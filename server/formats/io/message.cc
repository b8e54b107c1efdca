#include "server/formats/io/message.h"

#include <algorithm>
#include <vector>

#include "server/formats/text/unicode.h"

namespace lowrank::formats {

void CheckLimit(std::int64_t amount, std::int64_t limit, std::string_view what) {
  if (amount > limit) throw LimitError("file", fmt::format("{} is over the limit of {}.", what, limit));
}

void CheckStop(const Context& context) {
  if (context.stop.stop_requested()) throw Stopped();
}

std::string Quote(std::string_view text) {
  constexpr std::size_t kShown = 60;
  const std::u32string characters = Decode(text.substr(0, 4 * (kShown + 1)));
  std::string quoted = "\"";
  for (const char32_t c : std::u32string_view(characters).substr(0, kShown)) {
    if (c < 0x20 || (c >= 0x7f && c < 0xa0)) {
      quoted += fmt::format("\\x{:02x}", static_cast<unsigned>(c));
    } else {
      AppendUtf8(c, quoted);
    }
  }
  return quoted + (characters.size() > kShown ? "...\"" : "\"");
}

std::string QuoteList(std::span<const std::string> items) {
  const std::size_t shown = std::min<std::size_t>(items.size(), 8);
  std::vector<std::string> quoted;
  for (const std::string& item : items.first(shown)) quoted.push_back(Quote(item));
  return Join(quoted, ", ") + (items.size() > shown ? fmt::format(" and {} more", items.size() - shown) : "");
}

std::string Join(std::span<const std::string> items, std::string_view separator) {
  std::string joined;
  for (std::size_t i = 0; i < items.size(); ++i) {
    if (i > 0) joined += separator;
    joined += items[i];
  }
  return joined;
}

std::string Count(std::int64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

}  // namespace lowrank::formats
