// HTTP/1.1 itself, over a socket that is only a pair of strings.
#include "server/http/connection.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include <algorithm>
#include <deque>
#include <utility>

namespace lowrank::http {
namespace {

using testing::EndsWith;
using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;
using Next = BodyPart::Next;

constexpr Clock::duration kPatience = std::chrono::hours(1);
constexpr const char* kGet = "GET /a HTTP/1.1\r\nHost: h\r\n\r\n";
constexpr const char* kChunkedPost = "POST /a HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n";

std::string Post(std::size_t length, const std::string& headers = "") {
  return "POST /a HTTP/1.1\r\n" + headers + "Content-Length: " + std::to_string(length) + "\r\n\r\n";
}

struct Wire {
  std::string to_server;
  std::string to_client;
  std::size_t stride = std::string::npos;  // the most bytes that move at once
  bool client_ended = false;
  bool client_reads = true;
  bool closed = false;
  std::deque<std::function<bool()>> pending;  // each says whether it could complete
};

class FakeSocket final : public Socket {
 public:
  explicit FakeSocket(Wire& wire) : wire_(wire) {}

  void ReadSome(std::span<char> into, Done done) override {
    wire_.pending.emplace_back([&wire = wire_, into, done] {
      if (wire.to_server.empty() && !wire.client_ended && !wire.closed) return false;
      const std::size_t count =
          wire.closed ? 0 : wire.to_server.copy(into.data(), std::min(into.size(), wire.stride));
      wire.to_server.erase(0, count);
      done(count);
      return true;
    });
  }

  void WriteSome(std::string_view bytes, Done done) override {
    wire_.pending.emplace_back([&wire = wire_, bytes, done] {
      if (!wire.client_reads && !wire.closed) return false;
      const std::string_view sent = bytes.substr(0, wire.closed ? 0 : wire.stride);
      wire.to_client += sent;
      done(sent.size());
      return true;
    });
  }

  void EndOutput() override {}
  void Close() override { wire_.closed = true; }

  void Post(std::function<void()> task) override {
    wire_.pending.emplace_back([task] {
      task();
      return true;
    });
  }

 private:
  Wire& wire_;
};

// Plays both the client and the handler.
class Session {
 public:
  Session() {
    connection = std::make_shared<Connection>(
        std::make_unique<FakeSocket>(wire),
        [this](std::unique_ptr<Exchange> next) { exchange = std::move(next); }, kPatience,
        /*excess=*/false);
    connection->Start();
  }

  void Settle() {
    for (std::size_t waiting = 0; waiting < wire.pending.size();) {
      const auto step = std::move(wire.pending.front());
      wire.pending.pop_front();
      waiting = step() ? 0 : waiting + 1;
      if (waiting > 0) wire.pending.push_back(step);
    }
  }

  void Send(const std::string& bytes) {
    wire.to_server += bytes;
    Settle();
  }

  void Read() {
    part.reset();
    exchange->Read([this](BodyPart next) { part = std::move(next); });
    Settle();
  }

  void Answer(const std::string& body) {
    Response response;
    response.body = body;
    exchange->Respond(response);
    End();
  }

  void BeginStream(std::optional<std::int64_t> length, const std::string& first) {
    exchange->Respond({.headers = {}, .body = {}, .streamed = true, .stream_bytes = length});
    exchange->Write(first, [this](bool ok) { written = ok; });
    Settle();
  }

  void End() {
    exchange.reset();
    Settle();
  }

  void Stall() {
    connection->CheckDeadlines(Clock::now() + 2 * kPatience);
    Settle();
  }

  Wire wire;
  std::shared_ptr<Connection> connection;
  std::unique_ptr<Exchange> exchange;
  std::optional<BodyPart> part;
  std::optional<bool> written;
};

class ConnectionTest : public testing::Test, public Session {};

RC_GTEST_PROP(Connections, ReadChunkedBodiesHoweverTheyAreSplit,
              (const std::vector<std::string>& chunks, bool trailer)) {
  Session session;
  session.wire.stride = *rc::gen::inRange(1, 40);
  std::string bytes = kChunkedPost;
  std::string body;
  for (const std::string& chunk : chunks) {
    if (!chunk.empty()) bytes += FormatChunk(chunk);
    body += chunk;
  }
  session.Send(bytes + (trailer ? "0\r\nHost: late\r\n\r\n" : "0\r\n\r\n") + kGet);
  session.Read();
  RC_ASSERT(session.part->next == Next::kEnd);
  RC_ASSERT(session.part->bytes == body);
  session.Answer("");
  RC_ASSERT(session.exchange->request().method == "GET");
  RC_ASSERT(session.exchange->request().Header("host") == "h");
}

RC_GTEST_PROP(Connections, EndWhateverDamageARequestHas, (const std::string& damage)) {
  std::string bytes = std::string(kChunkedPost) + "3\r\nabc\r\n0\r\n\r\n";
  bytes.insert(*rc::gen::inRange<std::size_t>(0, bytes.size()), damage);
  Session session;
  session.wire.client_ended = true;
  session.Send(bytes);
  while (session.exchange) {
    session.Read();
    RC_ASSERT(session.part->next != Next::kMore);
    session.Answer("");
  }
  RC_ASSERT(session.connection->finished());
}

TEST_F(ConnectionTest, AnswersPipelinedRequestsInOrder) {
  Send(Post(2) + "hi" + kGet);
  Read();
  EXPECT_EQ(part->bytes, "hi");
  Answer("first");
  Answer("second");
  EXPECT_EQ(
      wire.to_client,
      "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nfirstHTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nsecond");
  EXPECT_FALSE(wire.closed);
}

TEST_F(ConnectionTest, ReadsNoFurtherAheadThanOnePart) {
  Send(Post(8 << 20) + std::string(8 << 20, 'x'));
  Read();
  EXPECT_EQ(part->next, Next::kMore);
  EXPECT_GT(wire.to_server.size(), 6U << 20);
}

TEST_F(ConnectionTest, AsksForTheBodyOnlyOnceItIsWanted) {
  Send(Post(2, "Expect: 100-continue\r\n"));
  EXPECT_EQ(wire.to_client, "");
  Read();
  EXPECT_EQ(wire.to_client, "HTTP/1.1 100 Continue\r\n\r\n");
}

TEST_F(ConnectionTest, NeverTakesAnUnreadBodyForTheNextRequest) {
  Send(Post(std::string(kGet).size()));
  Answer("no");
  Send(kGet);
  EXPECT_THAT(wire.to_client, HasSubstr("Connection: close\r\n"));
  EXPECT_EQ(exchange, nullptr);
  EXPECT_FALSE(wire.closed) << "the client may still be sending";
  Stall();
  EXPECT_TRUE(connection->finished());
}

TEST(Connections, RefuseRequestsThatTwoParsersCouldReadDifferently) {
  for (const std::string& bytes :
       {Post(3, "Transfer-Encoding: chunked\r\n"), Post(3, "Content-Length: 4\r\n"),
        Post(3, "Transfer-Encoding: gzip\r\n"), Post(3, "Bad Name: x\r\n"), Post(-1),
        std::string("GET / HTTP/1.1\nHost: h\n\n"), std::string("\x16\x03\x01")}) {
    Session session;
    session.Send(bytes);
    ASSERT_NE(session.exchange, nullptr) << bytes;
    EXPECT_EQ(session.exchange->request().fault, Fault::kMalformed) << bytes;
  }
}

TEST_F(ConnectionTest, BoundsTheHead) {
  Send("GET /" + std::string(kMaxHeadBytes, 'a'));
  EXPECT_EQ(exchange->request().fault, Fault::kHeadTooLarge);
}

TEST_F(ConnectionTest, BoundsAChunksHeader) {
  Send(kChunkedPost + ("1;" + std::string(2 * kMaxHeadBytes, 'a')));
  Read();
  EXPECT_EQ(part->next, Next::kBroken);
}

TEST_F(ConnectionTest, DropsAHeadThatStalls) {
  Send("GET /a HT");
  Stall();
  EXPECT_TRUE(connection->finished());
}

TEST_F(ConnectionTest, DeliversWhatCameBeforeABodyStalled) {
  Send(Post(10) + "abc");
  Read();
  EXPECT_FALSE(part);
  Stall();
  EXPECT_EQ(part->bytes, "abc");
  EXPECT_EQ(part->next, Next::kBroken);
}

TEST_F(ConnectionTest, DropsAReaderThatStallsButNotAStreamThatIsQuiet) {
  Send(kGet);
  BeginStream(std::nullopt, "event");
  Stall();
  EXPECT_FALSE(wire.closed);
  wire.client_reads = false;
  exchange->Write("unread", [this](bool ok) { written = ok; });
  Settle();
  Stall();
  EXPECT_EQ(written, false);
}

TEST_F(ConnectionTest, NoticesThatAWaitingClientHasLeft) {
  Send(kGet);
  EXPECT_FALSE(exchange->departed().stop_requested());
  wire.client_ended = true;
  Settle();
  EXPECT_TRUE(exchange->departed().stop_requested());
}

TEST_F(ConnectionTest, SendsAStreamInChunksOrToAnOldClientUntilItCloses) {
  Send(kGet);
  BeginStream(std::nullopt, "0123456789");
  End();
  EXPECT_THAT(wire.to_client, EndsWith("chunked\r\n\r\na\r\n0123456789\r\n0\r\n\r\n"));
  Send("GET /a HTTP/1.0\r\n\r\n");
  BeginStream(std::nullopt, "plain");
  End();
  EXPECT_THAT(wire.to_client, EndsWith("Connection: close\r\n\r\nplain"));
  EXPECT_TRUE(wire.closed);
}

TEST_F(ConnectionTest, ClosesAfterAResponseThatFellShort) {
  Send(kGet);
  BeginStream(10, "abc");
  End();
  EXPECT_TRUE(wire.closed);
}

TEST_F(ConnectionTest, AnswersHeadWithoutABody) {
  Send("HEAD /a HTTP/1.1\r\n\r\n");
  Answer("body");
  EXPECT_THAT(wire.to_client, EndsWith("Content-Length: 4\r\n\r\n"));
}

TEST_F(ConnectionTest, FinishesItsRequestBeforeRetiring) {
  Send(kGet);
  connection->Retire();
  Answer("last");
  EXPECT_THAT(wire.to_client, EndsWith("last"));
  EXPECT_TRUE(connection->finished());
}

TEST(FormatHead, KeepsAValueOnItsLine) {
  Response response;
  response.headers = {{"X-Name", "a\r\nSet-Cookie: b"}};
  const std::string head = FormatHead(response, false, true);
  EXPECT_THAT(head, StartsWith("HTTP/1.1 200 OK\r\nX-Name: a"));
  EXPECT_THAT(head, Not(HasSubstr("\nSet-Cookie")));
}

}  // namespace
}  // namespace lowrank::http
