// The lowrank program: the one place that sees both the client and the server.

#include <memory>
#include <string_view>

#include "client/cli/main/generate.h"
#include "client/cli/program.h"
#include "client/cpp/status_macros.h"
#include "lowrank/blas.h"
#include "server/server.h"

int main(int argc, char** argv) {
  using lowrank::server::Server;
  lowrank::ReleaseBlasThreads();
  const std::string_view command = argc > 1 ? argv[1] : "";
  if (command == "serve") return lowrank::server::ServeMain(argc - 1, argv + 1);
  if (command == "generate") return lowrank::cli::GenerateMain(argc - 1, argv + 1);

  std::unique_ptr<Server> server;
  const auto embed_server = [&server]() -> absl::StatusOr<std::shared_ptr<grpc::Channel>> {
    ASSIGN_OR_RETURN(server, Server::StartEmbedded());
    return server->channel();
  };
  return lowrank::cli::Run(argc, argv, embed_server);
}
