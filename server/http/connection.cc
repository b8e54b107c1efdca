#include "server/http/connection.h"

#include <algorithm>
#include <utility>

namespace lowrank::http {
namespace {

constexpr std::size_t kHeadReadBytes = 2 << 10;
constexpr std::size_t kBodyReadBytes = 256 << 10;
constexpr std::size_t kPartBytes = 1 << 20;
constexpr Clock::duration kLingerTime = std::chrono::seconds(15);

}  // namespace

// Carries each operation over to the I/O thread. The connection's owner keeps it until it is finished().
class Connection::Handle final : public Exchange {
 public:
  Handle(Connection* connection, Request request) : connection_(connection), request_(std::move(request)) {}

  ~Handle() override {
    Post([](Connection& connection) { connection.Release(); });
  }

  [[nodiscard]] const Request& request() const override { return request_; }
  [[nodiscard]] std::stop_token departed() const override { return connection_->departed_.get_token(); }

  void Read(std::function<void(BodyPart)> done) override {
    Post([done = std::move(done)](Connection& connection) { connection.Read(done); });
  }

  void Respond(Response response) override {
    Post([response = std::move(response)](Connection& connection) { connection.Respond(response); });
  }

  void Write(std::string bytes, std::function<void(bool)> done) override {
    Post([bytes = std::move(bytes), done = std::move(done)](Connection& connection) mutable {
      connection.Write(std::move(bytes), std::move(done));
    });
  }

 private:
  template <typename Operation>
  void Post(Operation operation) {
    connection_->socket_->Post(
        [connection = connection_, operation = std::move(operation)]() mutable { operation(*connection); });
  }

  Connection* const connection_;
  const Request request_;
};

Connection::Connection(std::unique_ptr<Socket> socket, Handler handler, Clock::duration patience, bool excess)
    : socket_(std::move(socket)),
      handler_(std::move(handler)),
      patience_(patience),
      excess_(excess),
      retired_(excess) {}

void Connection::Start() { AwaitRequest(); }

void Connection::CheckDeadlines(Clock::time_point now) {
  if (now >= std::min(input_deadline_, output_deadline_)) Close();
}

void Connection::Retire() {
  retired_ = true;
  if (phase_ != Phase::kServing) Close();
}

void Connection::Close() {
  if (std::exchange(closed_, true)) return;
  input_ended_ = true;
  socket_->Close();
  departed_.request_stop();
  if (reader_) DeliverBody();
}

// The whole head has one deadline, so that a trickle of bytes cannot keep the connection.
void Connection::AwaitRequest() {
  phase_ = Phase::kAwaitingHead;
  parser_.emplace();
  input_deadline_ = Clock::now() + patience_;
  Advance();
}

// While a read is pending, the bytes in hand are of no use without more.
void Connection::Advance() {
  if (closed_ || receiving_) return;
  if (phase_ == Phase::kLingering) {
    held_ = 0;
    return input_ended_ ? Close() : Receive(kHeadReadBytes * 8);
  }
  if (phase_ == Phase::kAwaitingHead) {
    Parse();
    if (!parser_->has_head()) return input_ended_ ? Close() : Receive(kHeadReadBytes);
    Serve();
  }
  if (reader_) {
    Parse();
    if (!parser_->complete() && !parser_->failed() && !input_ended_ && parser_->body().size() < kPartBytes) {
      input_deadline_ = Clock::now() + patience_;
      return Receive(
          std::min<std::int64_t>(kBodyReadBytes, parser_->request().body_bytes.value_or(kBodyReadBytes)));
    }
    DeliverBody();
  }
  // Only a pending read notices that the client has gone.
  if (parser_->complete() && held_ == 0 && !input_ended_) Receive(kHeadReadBytes);
}

void Connection::Parse() {
  const std::size_t taken = parser_->Feed({input_.data(), held_});
  if (taken > 0) std::copy(input_.data() + taken, input_.data() + held_, input_.data());
  held_ -= taken;
}

void Connection::Serve() {
  phase_ = Phase::kServing;
  input_deadline_ = kNever;
  owes_continue_ = parser_->expects_continue() && !parser_->complete();
  exchange_alive_ = true;
  keep_alive_ = false;
  chunked_ = false;
  owed_bytes_ = 0;
  Request request = parser_->request();
  if (excess_) request.fault = Fault::kTooManyConnections;
  handler_(std::make_unique<Handle>(this, std::move(request)));
}

void Connection::Read(std::function<void(BodyPart)> done) {
  reader_ = std::move(done);
  if (closed_ || parser_->complete()) return DeliverBody();
  if (std::exchange(owes_continue_, false)) Send("HTTP/1.1 100 Continue\r\n\r\n");
  parser_->body().reserve(
      std::min<std::int64_t>(kPartBytes + kBodyReadBytes, parser_->request().body_bytes.value_or(0)));
  Advance();
}

void Connection::DeliverBody() {
  using Next = BodyPart::Next;
  input_deadline_ = kNever;
  const bool broken = input_ended_ || parser_->failed();
  const Next next = parser_->complete() ? Next::kEnd : broken ? Next::kBroken : Next::kMore;
  std::exchange(reader_, nullptr)({std::exchange(parser_->body(), {}), next});
}

void Connection::Receive(std::size_t most) {
  most = std::max(most, kHeadReadBytes);
  if (held_ == 0 && input_.size() > 2 * most) std::string().swap(input_);
  input_.resize(std::max(input_.size(), held_ + most));
  receiving_ = true;
  socket_->ReadSome({input_.data() + held_, most},
                    [self = shared_from_this()](std::size_t count) { self->OnReceived(count); });
}

void Connection::OnReceived(std::size_t count) {
  receiving_ = false;
  held_ += count;
  if (count == 0) {
    // A client that has only closed its own side can still be answered.
    input_ended_ = true;
    departed_.request_stop();
  }
  Advance();
}

void Connection::Respond(const Response& response) {
  const bool head_only = parser_->request().method == "HEAD";
  keep_alive_ = parser_->keep_alive() && !retired_;
  chunked_ = response.streamed && !response.stream_bytes && parser_->takes_chunks() && !head_only;
  owed_bytes_ = head_only ? 0 : response.stream_bytes.value_or(0);
  std::string bytes = FormatHead(response, chunked_, keep_alive_);
  if (!head_only) bytes += response.body;
  Send(std::move(bytes));
}

void Connection::Write(std::string bytes, std::function<void(bool)> done) {
  if (bytes.empty()) return done(!closed_);
  owed_bytes_ -= std::ssize(bytes);
  Send(chunked_ ? FormatChunk(bytes) : std::move(bytes), std::move(done));
}

void Connection::Release() {
  exchange_alive_ = false;
  if (chunked_) Send(FormatChunk(""));
  if (output_.empty()) EndResponse();
}

void Connection::Send(std::string bytes, std::function<void(bool)> done) {
  output_.push_back({std::move(bytes), std::move(done)});
  if (output_.size() == 1) SendNext();
}

// On a closed socket this fails, and so each writer hears of it.
void Connection::SendNext() {
  output_deadline_ = Clock::now() + patience_;
  socket_->WriteSome(std::string_view(output_.front().bytes).substr(sent_),
                     [self = shared_from_this()](std::size_t count) { self->OnSent(count); });
}

void Connection::OnSent(std::size_t count) {
  if (count == 0) Close();
  sent_ += count;
  if (!closed_ && sent_ < output_.front().bytes.size()) return SendNext();
  const std::function<void(bool)> done = std::move(output_.front().done);
  output_.pop_front();
  sent_ = 0;
  output_deadline_ = kNever;
  if (done) done(!closed_);
  if (!output_.empty()) return SendNext();
  if (phase_ == Phase::kServing && !exchange_alive_) EndResponse();
}

void Connection::EndResponse() {
  if (closed_) return;
  if (keep_alive_ && !retired_ && owed_bytes_ <= 0) return AwaitRequest();
  if (parser_->complete() && held_ == 0) return Close();
  // Closing with bytes unread would reset the connection, and the client might never see the response.
  phase_ = Phase::kLingering;
  socket_->EndOutput();
  input_deadline_ = Clock::now() + std::min(patience_, kLingerTime);
  Advance();
}

}  // namespace lowrank::http
