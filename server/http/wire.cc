#include "server/http/wire.h"

// Beast 1.74 wrongly asserts on an empty chunked body that arrives in pieces, which it parses correctly. A
// client could otherwise abort a debug build.
#define BOOST_DISABLE_ASSERTS

#include <absl/strings/ascii.h>
#include <absl/strings/match.h>
#include <absl/strings/str_cat.h>

#include <algorithm>
#include <boost/beast/http/basic_parser.hpp>
#include <boost/beast/http/status.hpp>
#include <limits>

namespace lowrank::http {

namespace beast = boost::beast;

class RequestParser::Parser final : public beast::http::basic_parser<true> {
 public:
  Parser() {
    header_limit(kMaxHeadBytes);
    body_limit(std::numeric_limits<std::int64_t>::max());  // each route has its own
  }

  // Beast is given the head only when it is whole, which also bounds it however it is split.
  std::size_t FeedHead(std::string_view bytes) {
    const std::size_t blank = std::min(bytes.find_first_not_of("\r\n"), bytes.size());
    const std::string_view head = bytes.substr(blank, kMaxHeadBytes);
    if (head.empty()) return blank;
    if (head.find("\r\n\r\n") != std::string_view::npos) {
      const std::size_t taken = Put(head);
      if (!failed()) CheckFraming();
      return blank + taken;
    }
    if (!absl::ascii_isalpha(head[0])) {
      Fail(Fault::kMalformed, "it is not plain HTTP");
    } else if (head.find("\n\n") != std::string_view::npos) {
      Fail(Fault::kMalformed, "its lines do not end in CRLF");
    } else if (head.size() == kMaxHeadBytes) {
      Fail(Fault::kHeadTooLarge, "");
    }
    return blank;
  }

  std::size_t FeedBody(std::string_view bytes) {
    std::size_t taken = 0;
    while (!is_done() && !failed() && taken < bytes.size()) {
      const std::size_t step = Put(bytes.substr(taken));
      if (step == 0) break;
      taken += step;
    }
    if (!is_done() && bytes.size() - taken > kMaxHeadBytes) Fail(Fault::kMalformed, "bad chunk");
    return taken;
  }

  [[nodiscard]] bool failed() const { return request.fault != Fault::kNone; }

  Request request;
  std::string body;
  int version = 11;

 private:
  using Error = beast::error_code;
  using Text = beast::string_view;

  std::size_t Put(std::string_view bytes) {
    Error error;
    const std::size_t taken = put(boost::asio::const_buffer(bytes.data(), bytes.size()), error);
    if (error && error != beast::http::error::need_more) Fail(Fault::kMalformed, error.message());
    return taken;
  }

  // A proxy in front might take the body's length differently from us.
  void CheckFraming() {
    const std::string coding = request.Header("transfer-encoding");
    const bool plainly_chunked = absl::EqualsIgnoreCase(coding, "chunked") && version == 11;
    if (!is_header_done()) return Fail(Fault::kMalformed, "bad header");
    if (!coding.empty() && !plainly_chunked) return Fail(Fault::kMalformed, "bad Transfer-Encoding");
    if (content_length().value_or(0) > std::numeric_limits<std::int64_t>::max() / 2) {
      return Fail(Fault::kMalformed, "bad Content-Length");
    }
    request.body_bytes = content_length().value_or(0);
    if (chunked()) request.body_bytes.reset();
  }

  void Fail(Fault fault, std::string detail) {
    request.fault = fault;
    request.fault_detail = std::move(detail);
  }

  void on_request_impl(beast::http::verb, Text method, Text target, int number, Error&) override {
    request.method = std::string(method);
    request.target = std::string(target);
    version = number;
  }

  void on_field_impl(beast::http::field, Text name, Text value, Error&) override {
    if (is_header_done()) return;  // a trailer
    request.headers.emplace_back(absl::AsciiStrToLower(std::string(name)), std::string(value));
  }

  std::size_t on_body_impl(Text bytes, Error&) override {
    body.append(bytes.data(), bytes.size());
    return bytes.size();
  }

  std::size_t on_chunk_body_impl(std::uint64_t, Text bytes, Error& error) override {
    return on_body_impl(bytes, error);
  }

  void on_response_impl(int, Text, int, Error&) override {}
  void on_header_impl(Error&) override {}
  void on_body_init_impl(const boost::optional<std::uint64_t>&, Error&) override {}
  void on_chunk_header_impl(std::uint64_t, Text, Error&) override {}
  void on_finish_impl(Error&) override {}
};

RequestParser::RequestParser() : parser_(std::make_unique<Parser>()) {}

RequestParser::~RequestParser() = default;

std::size_t RequestParser::Feed(std::string_view bytes) {
  return has_head() ? parser_->FeedBody(bytes) : parser_->FeedHead(bytes);
}

bool RequestParser::has_head() const { return failed() || parser_->is_header_done(); }

bool RequestParser::complete() const { return !failed() && parser_->is_done(); }

bool RequestParser::failed() const { return parser_->failed(); }

const Request& RequestParser::request() const { return parser_->request; }

bool RequestParser::keep_alive() const { return complete() && takes_chunks() && parser_->keep_alive(); }

bool RequestParser::takes_chunks() const { return parser_->version == 11; }

bool RequestParser::expects_continue() const {
  return takes_chunks() && absl::EqualsIgnoreCase(request().Header("expect"), "100-continue");
}

std::string& RequestParser::body() { return parser_->body; }

std::string FormatHead(const Response& response, bool chunked, bool keep_alive) {
  const auto reason = obsolete_reason(static_cast<beast::http::status>(response.status));
  std::string head = absl::StrCat("HTTP/1.1 ", response.status, " ", std::string(reason), "\r\n");
  for (auto [name, value] : response.headers) {
    std::ranges::replace_if(value, absl::ascii_iscntrl, ' ');
    absl::StrAppend(&head, name, ": ", value, "\r\n");
  }
  const auto length = response.streamed ? response.stream_bytes : std::ssize(response.body);
  if (length && response.status != 204 && response.status != 304) {
    absl::StrAppend(&head, "Content-Length: ", *length, "\r\n");
  }
  if (chunked) head += "Transfer-Encoding: chunked\r\n";
  if (!keep_alive) head += "Connection: close\r\n";
  return head + "\r\n";
}

std::string FormatChunk(std::string_view bytes) {
  return absl::StrCat(absl::Hex(bytes.size()), "\r\n").append(bytes).append("\r\n");
}

}  // namespace lowrank::http
