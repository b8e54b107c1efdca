// Building the messages that users read.
#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "server/formats/errors.h"
#include "server/formats/options.h"

namespace lowrank::formats {

template <class... Args>
[[noreturn]] void Refuse(std::string_view field, fmt::format_string<Args...> format, Args&&... args) {
  throw InputError(std::string(field), fmt::format(format, std::forward<Args>(args)...));
}

// Throws LimitError if `amount` is past `limit`. `what` reads like "The number of rows".
void CheckLimit(std::int64_t amount, std::int64_t limit, std::string_view what);

void CheckStop(const Context& context);

// A user's text made fit for a message: in quotes, short, valid UTF-8, and free of control characters.
std::string Quote(std::string_view text);

// The first few, quoted, and a count of the rest.
std::string QuoteList(std::span<const std::string> items);

std::string Join(std::span<const std::string> items, std::string_view separator);

// "1 line", "2 lines".
std::string Count(std::int64_t count, std::string_view noun);

}  // namespace lowrank::formats
