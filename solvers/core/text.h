// Pieces of messages.
#pragma once

#include <array>
#include <charconv>
#include <cstdint>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

namespace lowrank {

template <typename T>
void AppendText(std::string& text, const T& piece) {
  if constexpr (std::is_floating_point_v<T>) {
    std::array<char, 32> digits{};
    char* const first = digits.data();
    text.append(first, std::to_chars(first, first + digits.size(), piece, std::chars_format::general, 3).ptr);
  } else if constexpr (std::is_integral_v<T>) {
    text += std::to_string(piece);
  } else {
    text += piece;
  }
}

// Joins strings, integers and reals, the last to three digits.
template <typename... Pieces>
std::string Text(const Pieces&... pieces) {
  std::string text;
  (AppendText(text, pieces), ...);
  return text;
}

// "1 row", "2 rows".
inline std::string Counted(std::int64_t count, std::string_view noun) {
  return Text(count, " ", noun, count == 1 ? "" : "s");
}

// "a, b, c".
inline std::string Listed(const std::vector<std::string>& items) {
  std::string text;
  for (const std::string& item : items) text += (text.empty() ? "" : ", ") + item;
  return text;
}

}  // namespace lowrank
