// Boost.Asio and OpenSSL, which are slow to compile. What is done with a connection is in connection.cc.
#include "server/http/transport.h"

#include <utility>
// Boost.Asio 1.74 needs <utility> first.
#include <algorithm>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/ssl.hpp>
#include <boost/asio/steady_timer.hpp>
#include <optional>
#include <thread>
#include <tuple>
#include <vector>

#include "server/http/connection.h"

namespace lowrank::http {
namespace {

namespace asio = boost::asio;
using asio::ip::tcp;
using Error = boost::system::error_code;
using Completion = std::function<void(const Error&, std::size_t)>;
using namespace std::chrono_literals;

constexpr int kExcessConnections = 64;  // past the limit, this many are told why and the rest just dropped
constexpr Clock::duration kExcessPatience = 2s;
constexpr Clock::duration kSweepInterval = 100ms;
constexpr Clock::duration kShutdownGrace = 2s;

class TcpSocket final : public Socket {
 public:
  TcpSocket(asio::io_context& io, tcp::socket socket, std::optional<asio::ssl::context>& tls)
      : io_(io), socket_(std::move(socket)) {
    std::ignore = socket_.set_option(tcp::no_delay(true), ignored_);
    if (tls) tls_.emplace(socket_, *tls);
  }

  void ReadSome(std::span<char> into, Done done) override {
    const asio::mutable_buffer buffer(into.data(), into.size());
    if (!tls_) return socket_.async_read_some(buffer, Adapt(std::move(done)));
    if (std::exchange(greeted_, true)) return tls_->async_read_some(buffer, Adapt(std::move(done)));
    tls_->async_handshake(asio::ssl::stream_base::server, [this, into, done](const Error& error) {
      return error ? done(0) : ReadSome(into, done);
    });
  }

  void WriteSome(std::string_view bytes, Done done) override {
    const asio::const_buffer buffer(bytes.data(), bytes.size());
    if (tls_) return tls_->async_write_some(buffer, Adapt(std::move(done)));
    socket_.async_write_some(buffer, Adapt(std::move(done)));
  }

  void EndOutput() override { std::ignore = socket_.shutdown(tcp::socket::shutdown_send, ignored_); }
  void Close() override { std::ignore = socket_.close(ignored_); }
  void Post(std::function<void()> task) override { asio::post(io_, std::move(task)); }

 private:
  static Completion Adapt(Done done) {
    return [done = std::move(done)](const Error& error, std::size_t count) { done(error ? 0 : count); };
  }

  asio::io_context& io_;
  tcp::socket socket_;
  std::optional<asio::ssl::stream<tcp::socket&>> tls_;
  bool greeted_ = false;
  Error ignored_;
};

}  // namespace

class Transport::Listener {
 public:
  Listener(const TransportOptions& options, Handler handler)
      : handler_(std::move(handler)),
        max_connections_(options.max_connections),
        patience_(std::chrono::duration_cast<Clock::duration>(
            std::chrono::duration<double>(std::min(options.idle_seconds, 1e9)))),
        acceptor_(io_, tcp::endpoint(asio::ip::make_address(options.host), options.port)),
        port_(acceptor_.local_endpoint().port()) {
    if (!options.certificate_pem.empty()) {
      tls_.emplace(asio::ssl::context::tls_server);
      SSL_CTX_set_min_proto_version(tls_->native_handle(), TLS1_2_VERSION);
      SSL_CTX_set_options(tls_->native_handle(), SSL_OP_NO_RENEGOTIATION);
      tls_->use_certificate_chain(asio::buffer(options.certificate_pem));
      tls_->use_private_key(asio::buffer(options.key_pem), asio::ssl::context::pem);
    }
    Sweep();
    thread_ = std::thread([this] { Run(); });
  }

  ~Listener() {
    asio::post(io_, std::function<void()>([this] { Stop(); }));
    thread_.join();
  }

  [[nodiscard]] int port() const { return port_; }

 private:
  void Run() {
    while (!io_.stopped()) {
      try {
        io_.run();
      } catch (const std::bad_alloc&) {
        for (const auto& connection : connections_) connection->Close();
      }
    }
  }

  void Accept() {
    accepting_ = true;
    acceptor_.async_accept([this](const Error& error, tcp::socket socket) {
      // After an error, such as too many open files, the next sweep tries again.
      accepting_ = false;
      if (error || !acceptor_.is_open()) return;
      Accept();
      Admit(std::move(socket));
    });
  }

  void Admit(tcp::socket socket) {
    if (std::ssize(connections_) >= max_connections_) Forget();
    const std::ptrdiff_t beyond = std::ssize(connections_) - max_connections_;
    if (beyond >= kExcessConnections) return;
    const bool excess = beyond >= 0;
    connections_.push_back(
        std::make_shared<Connection>(std::make_unique<TcpSocket>(io_, std::move(socket), tls_), handler_,
                                     excess ? kExcessPatience : patience_, excess));
    connections_.back()->Start();
  }

  void Forget() {
    std::erase_if(connections_, [](const auto& connection) { return connection->finished(); });
  }

  // The timer is what keeps the thread running, until the last connection is finished.
  void Sweep() {
    const Clock::time_point now = Clock::now();
    for (const auto& connection : connections_) {
      connection->CheckDeadlines(now);
      if (now >= close_all_at_) connection->Close();
    }
    Forget();
    const bool open = acceptor_.is_open();
    if (open && !accepting_) Accept();
    if (!open && connections_.empty()) return;
    timer_.expires_after(open ? kSweepInterval : Clock::duration(2ms));
    timer_.async_wait([this](const Error&) { Sweep(); });
  }

  void Stop() {
    acceptor_.close();
    close_all_at_ = Clock::now() + kShutdownGrace;
    for (const auto& connection : connections_) connection->Retire();
    timer_.cancel();
  }

  const Handler handler_;
  const int max_connections_;
  const Clock::duration patience_;
  std::optional<asio::ssl::context> tls_;
  asio::io_context io_;
  tcp::acceptor acceptor_;
  const int port_;
  bool accepting_ = false;
  asio::steady_timer timer_{io_};
  Clock::time_point close_all_at_ = Clock::time_point::max();
  std::vector<std::shared_ptr<Connection>> connections_;
  std::thread thread_;
};

Transport::Transport(const TransportOptions& options, Handler handler)
    : listener_(std::make_unique<Listener>(options, std::move(handler))) {}

Transport::~Transport() = default;

int Transport::port() const { return listener_->port(); }

}  // namespace lowrank::http
