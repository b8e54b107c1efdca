#pragma once

#include <functional>
#include <memory>

#include "absl/status/statusor.h"

namespace grpc {
class Channel;
}  // namespace grpc

namespace lowrank::cli {

// Starts a server in this process, which must live until Run returns. Only main can see the server's code.
using EmbedServer = std::function<absl::StatusOr<std::shared_ptr<grpc::Channel>>()>;

// Runs any command but `serve` and `generate`, and returns the exit status.
int Run(int argc, const char* const* argv, const EmbedServer& embed_server);

}  // namespace lowrank::cli
