// The life of one connection, over any stream of bytes. It all happens on the I/O thread.
#pragma once

#include <chrono>
#include <cstddef>
#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <stop_token>
#include <string>
#include <string_view>

#include "server/http/message.h"
#include "server/http/wire.h"

namespace lowrank::http {

using Clock = std::chrono::steady_clock;

class Socket {
 public:
  // The number of bytes moved, or 0 at the end of the stream or on an error. Never called from within the
  // call that was given it.
  using Done = std::function<void(std::size_t)>;

  virtual ~Socket() = default;

  virtual void ReadSome(std::span<char> into, Done done) = 0;
  virtual void WriteSome(std::string_view bytes, Done done) = 0;
  virtual void EndOutput() = 0;
  virtual void Close() = 0;

  // From any thread: runs `task` on the I/O thread.
  virtual void Post(std::function<void()> task) = 0;
};

class Connection : public std::enable_shared_from_this<Connection> {
 public:
  using Handler = std::function<void(std::unique_ptr<Exchange>)>;

  // An `excess` connection is one past the limit, which is kept only to be told so.
  Connection(std::unique_ptr<Socket> socket, Handler handler, Clock::duration patience, bool excess);

  void Start();

  // Closes it if the client has kept it waiting for too long.
  void CheckDeadlines(Clock::time_point now);

  // Closes it now if no request is being served, or else after that request.
  void Retire();
  void Close();

  // Closed, and with no exchange alive.
  [[nodiscard]] bool finished() const { return closed_ && !exchange_alive_; }

 private:
  class Handle;

  enum class Phase : std::uint8_t { kAwaitingHead, kServing, kLingering };

  struct Output {
    std::string bytes;
    std::function<void(bool)> done;
  };

  static constexpr Clock::time_point kNever = Clock::time_point::max();

  void AwaitRequest();
  void Advance();
  void Parse();
  void Serve();
  void DeliverBody();
  void Receive(std::size_t most);
  void OnReceived(std::size_t count);
  void Send(std::string bytes, std::function<void(bool)> done = nullptr);
  void SendNext();
  void OnSent(std::size_t count);
  void EndResponse();

  // For Handle.
  void Read(std::function<void(BodyPart)> done);
  void Respond(const Response& response);
  void Write(std::string bytes, std::function<void(bool)> done);
  void Release();

  const std::unique_ptr<Socket> socket_;
  const Handler handler_;
  const Clock::duration patience_;
  const bool excess_;
  Phase phase_ = Phase::kAwaitingHead;
  bool retired_ = false;
  bool closed_ = false;
  std::stop_source departed_;

  std::string input_;  // the first `held_` bytes are yet to be parsed
  std::size_t held_ = 0;
  bool receiving_ = false;
  bool input_ended_ = false;
  Clock::time_point input_deadline_ = kNever;
  std::optional<RequestParser> parser_;
  std::function<void(BodyPart)> reader_;
  bool owes_continue_ = false;

  std::deque<Output> output_;
  std::size_t sent_ = 0;  // of the first output
  Clock::time_point output_deadline_ = kNever;
  bool exchange_alive_ = false;
  bool keep_alive_ = false;
  bool chunked_ = false;
  std::int64_t owed_bytes_ = 0;
};

}  // namespace lowrank::http
