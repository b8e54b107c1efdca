#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <stop_token>
#include <string>

#include "grpcpp/client_context.h"
#include "lowrank/client.h"
#include "lowrank/v1/service.grpc.pb.h"

namespace lowrank::client {

using Stub = v1::RecoveryService::Stub;

// A server, and the terms on which it is called.
class Connection {
 public:
  Connection(const std::shared_ptr<grpc::Channel>& channel, std::string address, Options options);

  static absl::StatusOr<std::shared_ptr<const Connection>> Open(const std::string& address,
                                                                const Options& options);

  [[nodiscard]] std::shared_ptr<const Connection> WithStop(std::stop_token stop) const;

  // One try at a call. It cancels the call when a stop is requested.
  class Attempt {
   public:
    Attempt(const Connection& connection, bool is_retry);

    [[nodiscard]] Stub& stub() const { return *connection_.stub_; }
    [[nodiscard]] grpc::ClientContext* context() { return &context_; }
    [[nodiscard]] bool is_retry() const { return is_retry_; }

    // Records that the server is there, which earns it more patience.
    void Reach() const { *connection_.has_answered_ = true; }

    // Records that the work has moved on, so that a later break counts as a new outage.
    void Advance() { advanced_ = true; }
    [[nodiscard]] bool advanced() const { return advanced_; }

   private:
    const Connection& connection_;
    bool is_retry_;
    bool advanced_ = false;
    grpc::ClientContext context_;
    std::stop_callback<std::function<void()>> cancel_on_stop_;
  };

  // Repeats `call`, backing off, until it gives a lasting answer or an outage outlasts our patience.
  absl::Status Retry(const std::function<absl::Status(Attempt&)>& call) const;

  template <typename Request, typename Response>
  using UnaryMethod = grpc::Status (Stub::*)(grpc::ClientContext*, const Request&, Response*);

  template <typename Request, typename Response>
  absl::StatusOr<Response> Call(UnaryMethod<Request, Response> method, const Request& request) const;

 private:
  void Pause(std::chrono::duration<double> about) const;
  [[nodiscard]] absl::Status GiveUp(const absl::Status& last) const;

  std::shared_ptr<grpc::Channel> channel_;
  std::shared_ptr<Stub> stub_;
  std::string address_;  // empty if the channel is the caller's
  Options options_;
  std::shared_ptr<std::atomic<bool>> has_answered_;
  std::stop_token stop_;
};

absl::Status FromGrpc(const grpc::Status& status);

// 128 random bits in hexadecimal.
std::string RandomId();

template <typename Request>
Request Named(const std::string& name) {
  Request request;
  request.set_name(name);
  return request;
}

template <typename Request, typename Response>
absl::StatusOr<Response> Connection::Call(UnaryMethod<Request, Response> method,
                                          const Request& request) const {
  Response response;
  absl::Status status = Retry([&](Attempt& attempt) {
    return FromGrpc((attempt.stub().*method)(attempt.context(), request, &response));
  });
  if (!status.ok()) return status;
  return response;
}

}  // namespace lowrank::client
