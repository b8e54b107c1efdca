// HTTP/1.1 as bytes. This is the only part that includes Boost.Beast.
#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <string_view>

#include "server/http/message.h"

namespace lowrank::http {

inline constexpr std::size_t kMaxHeadBytes = 16 << 10;

// Parses one request from bytes as they arrive.
class RequestParser {
 public:
  RequestParser();
  ~RequestParser();

  // Returns how many bytes it took. Offer the rest again, with more after them. It pauses after the head.
  std::size_t Feed(std::string_view bytes);

  // Also true once it has failed; then request().fault says why.
  [[nodiscard]] bool has_head() const;
  [[nodiscard]] bool complete() const;
  [[nodiscard]] bool failed() const;

  [[nodiscard]] const Request& request() const;
  [[nodiscard]] bool keep_alive() const;
  [[nodiscard]] bool takes_chunks() const;  // an HTTP/1.0 client does not
  [[nodiscard]] bool expects_continue() const;

  // The body so far, less what the caller has moved out.
  std::string& body();

 private:
  class Parser;
  std::unique_ptr<Parser> parser_;
};

// The status line and headers. No header's value can start another line.
std::string FormatHead(const Response& response, bool chunked, bool keep_alive);

// Empty `bytes` end the body.
std::string FormatChunk(std::string_view bytes);

}  // namespace lowrank::http
