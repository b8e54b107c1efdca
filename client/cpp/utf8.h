#pragma once

#include <string>
#include <string_view>

namespace lowrank::client {

struct Character {
  char32_t code = 0;
  std::size_t length = 0;  // in bytes; 0 if it is malformed
};

// `text` must not be empty.
Character FirstCharacter(std::string_view text);

// Replaces each byte that is not part of valid UTF-8 with "?". Protocol buffers carry no other text.
std::string ToValidUtf8(std::string_view text);

}  // namespace lowrank::client
