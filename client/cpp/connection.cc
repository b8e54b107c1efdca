#include "client/cpp/connection.h"

#include <arpa/inet.h>

#include <algorithm>
#include <random>
#include <thread>

#include "absl/strings/ascii.h"
#include "absl/strings/cord.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "client/cpp/files.h"
#include "client/cpp/status_macros.h"
#include "google/rpc/status.pb.h"
#include "grpcpp/create_channel.h"
#include "grpcpp/security/credentials.h"

namespace lowrank::client {
namespace {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

constexpr Seconds kFirstPause{0.02};
constexpr Seconds kLongestPause{1.0};

bool IsTransient(const absl::Status& status) {
  // A server that shuts down cancels its calls. ABORTED is an upload that a dead connection still holds.
  return absl::IsUnavailable(status) || absl::IsCancelled(status) || absl::IsAborted(status);
}

absl::Status CheckAddress(const std::string& address) {
  const std::size_t colon = address.rfind(':');
  int port = 0;
  if (colon != std::string::npos && colon > 0 && address.find('/') == std::string::npos &&
      absl::SimpleAtoi(address.substr(colon + 1), &port) && port > 0 && port <= UINT16_MAX) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(
      absl::StrCat("The server's address must be HOST:PORT, not \"", address, "\"."));
}

absl::StatusOr<std::shared_ptr<grpc::ChannelCredentials>> Credentials(const Options& options) {
  if (!options.tls && options.tls_ca.empty()) return grpc::InsecureChannelCredentials();
  grpc::SslCredentialsOptions tls;
  if (!options.tls_ca.empty()) {
    constexpr std::size_t kLargestBundle = 8 << 20;
    ASSIGN_OR_RETURN(InputFile file, InputFile::Open(options.tls_ca));
    RETURN_IF_ERROR(file.Read(0, kLargestBundle, tls.pem_root_certs));
    if (tls.pem_root_certs.find("CERTIFICATE-----") == std::string::npos) {
      return absl::InvalidArgumentError(absl::StrCat(options.tls_ca.string(), " holds no PEM certificate."));
    }
  }
  return grpc::SslCredentials(tls);
}

grpc::ChannelArguments ChannelArguments(const std::string& address) {
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(256 << 20);
  // gRPC's own pause between connections grows to two minutes, which would outlast our retries.
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 1000);
  // Pings expose a connection that died in silence, as when a laptop sleeps.
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, 30'000);
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  if (IsLoopback(address)) arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  return arguments;
}

}  // namespace

bool IsLoopback(std::string_view address) {
  const std::string host(address.substr(0, address.rfind(':')));
  in_addr ip{};
  if (inet_pton(AF_INET, host.c_str(), &ip) == 1) return ntohl(ip.s_addr) >> 24 == IN_LOOPBACKNET;
  return host == "localhost" || host == "[::1]";
}

absl::Status FromGrpc(const grpc::Status& status) {
  absl::Status result(static_cast<absl::StatusCode>(status.error_code()), status.error_message());
  if (google::rpc::Status full; full.ParseFromString(status.error_details())) {
    for (const auto& detail : full.details())
      result.SetPayload(detail.type_url(), absl::Cord(detail.value()));
  }
  return result;
}

std::string RandomId() {
  std::random_device random;
  std::string id;
  for (int word = 0; word < 4; ++word) absl::StrAppend(&id, absl::Hex(random(), absl::kZeroPad8));
  return id;
}

Connection::Connection(const std::shared_ptr<grpc::Channel>& channel, std::string address, Options options)
    : channel_(channel),
      stub_(v1::RecoveryService::NewStub(channel)),
      address_(std::move(address)),
      options_(std::move(options)),
      has_answered_(std::make_shared<std::atomic<bool>>(false)) {}

absl::StatusOr<std::shared_ptr<const Connection>> Connection::Open(const std::string& address,
                                                                   const Options& options) {
  RETURN_IF_ERROR(CheckAddress(address));
  // gRPC aborts the process on metadata that it cannot send.
  if (!std::ranges::all_of(options.token, absl::ascii_isgraph)) {
    return absl::InvalidArgumentError("The token must be printable ASCII without spaces.");
  }
  ASSIGN_OR_RETURN(const auto credentials, Credentials(options));
  const auto channel = grpc::CreateCustomChannel(address, credentials, ChannelArguments(address));
  return std::make_shared<const Connection>(channel, address, options);
}

std::shared_ptr<const Connection> Connection::WithStop(std::stop_token stop) const {
  auto copy = std::make_shared<Connection>(*this);
  copy->stop_ = std::move(stop);
  return copy;
}

Connection::Attempt::Attempt(const Connection& connection, bool is_retry)
    : connection_(connection),
      is_retry_(is_retry),
      cancel_on_stop_(connection.stop_, [this] { context_.TryCancel(); }) {
  const std::string& token = connection.options_.token;
  if (!token.empty()) context_.AddMetadata("authorization", "Bearer " + token);
}

absl::Status Connection::Retry(const std::function<absl::Status(Attempt&)>& call) const {
  Clock::time_point outage_began;
  Seconds pause = kFirstPause;
  for (bool is_retry = false; !stop_.stop_requested(); is_retry = true) {
    Attempt attempt(*this, is_retry);
    absl::Status status = call(attempt);
    if (attempt.advanced() || !IsTransient(status)) attempt.Reach();
    if (!IsTransient(status)) return status;
    if (stop_.stop_requested()) break;

    if (!is_retry || attempt.advanced()) {
      outage_began = Clock::now();
      pause = kFirstPause;
      if (*has_answered_ && options_.on_outage) options_.on_outage(status);
    }
    const Seconds patience = *has_answered_ ? options_.retry_patience : options_.connect_patience;
    if (Clock::now() - outage_began >= patience) return GiveUp(status);
    Pause(pause);
    pause = std::min(2 * pause, kLongestPause);
  }
  return absl::CancelledError("Interrupted.");
}

void Connection::Pause(Seconds about) const {
  constexpr std::chrono::milliseconds kSlice(20);
  // The jitter keeps the clients of a restarted server from returning all at once.
  std::random_device random;
  const auto end = Clock::now() + about * std::uniform_real_distribution(0.5, 1.0)(random);
  while (Clock::now() < end && !stop_.stop_requested()) {
    if (address_.empty()) {  // perhaps an in-process channel, which has no state to watch
      std::this_thread::sleep_for(kSlice);
    } else {  // gRPC attends to a connection that no one waits on only every five seconds
      channel_->WaitForStateChange(channel_->GetState(/*try_to_connect=*/true),
                                   std::chrono::system_clock::now() + kSlice);
    }
  }
}

absl::Status Connection::GiveUp(const absl::Status& last) const {
  return absl::UnavailableError(absl::StrCat(*has_answered_ ? "Lost the server" : "Cannot reach the server",
                                             address_.empty() ? "" : " at ", address_, ": ", last.message()));
}

}  // namespace lowrank::client
