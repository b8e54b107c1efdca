// HTTP requests and responses, apart from any socket.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <stop_token>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace lowrank::http {

using Headers = std::vector<std::pair<std::string, std::string>>;

// Why a request cannot be served, whatever it asks for.
enum class Fault : std::uint8_t { kNone, kMalformed, kHeadTooLarge, kTooManyConnections };

struct Request {
  std::string method;
  std::string target;
  Headers headers;                             // names in lower case
  std::optional<std::int64_t> body_bytes = 0;  // unknown for a chunked body
  Fault fault = Fault::kNone;
  std::string fault_detail;

  // Empty if it is absent. Repeats are joined by commas.
  [[nodiscard]] std::string Header(std::string_view name) const;
};

struct Response {
  int status = 200;
  Headers headers;
  std::string body;
  bool streamed = false;                     // the body follows through Exchange::Write instead
  std::optional<std::int64_t> stream_bytes;  // if its length is known
};

struct BodyPart {
  enum class Next : std::uint8_t {
    kMore,
    kEnd,
    kBroken,  // the client left or stalled, or its chunks are malformed
  };

  std::string bytes;
  Next next = Next::kEnd;
};

// One request and its response. Any thread may use it, one operation at a time. Callbacks run on the I/O
// thread, so they must not wait. Destroying it ends the response.
class Exchange {
 public:
  virtual ~Exchange() = default;

  [[nodiscard]] virtual const Request& request() const = 0;

  // Stopped when the client goes away.
  [[nodiscard]] virtual std::stop_token departed() const = 0;

  // The next mebibyte or so of the body.
  virtual void Read(std::function<void(BodyPart)> done) = 0;

  // If the body has not been read to its end, the connection closes afterwards.
  virtual void Respond(Response response) = 0;

  // `done` learns whether the bytes were sent. Until then the caller has nothing more buffered for it.
  virtual void Write(std::string bytes, std::function<void(bool)> done) = 0;
};

}  // namespace lowrank::http
