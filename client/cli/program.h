#pragma once

#include <functional>
#include <memory>

#include "absl/status/statusor.h"

namespace grpc {
class Channel;
}  // namespace grpc

namespace lowrank::cli {

// What the commands need from the server's side of the program, which only main can see.
struct Host {
  // Starts a server in this process, which must live until Run returns. 0 threads means every processor.
  std::function<absl::StatusOr<std::shared_ptr<grpc::Channel>>(int threads)> embed_server;
};

// Runs any command but `serve` and `generate`, and returns the exit status.
int Run(int argc, const char* const* argv, const Host& host);

}  // namespace lowrank::cli
