#include "client/cli/program.h"

#include <cstdlib>
#include <iostream>
#include <map>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "client/cli/command_line.h"
#include "client/cli/commands.h"
#include "client/cli/results.h"
#include "client/cli/terminal.h"
#include "client/cpp/status_macros.h"

namespace lowrank::cli {
namespace {

struct Command {
  Outcome (*run)(const Session&);
  bool can_embed = false;  // it leaves nothing on the server that the user would want again
};

Command FindCommand(const std::string& name) {
  const std::map<std::string, Command> commands = {
      {"solve", {Solve, true}}, {"compare", {Compare, true}}, {"solvers", {ListSolvers, true}},
      {"submit", {Submit}},     {"upload", {Upload}},         {"watch", {Watch}},
      {"get", {Get}},           {"download", {Download}},     {"predict", {Predict}},
      {"jobs", {ListJobs}},     {"datasets", {ListDatasets}}, {"cancel", {Cancel}},
      {"delete", {Delete}},
  };
  return commands.at(name);
}

absl::StatusOr<client::Client> Embed(const EmbedServer& embed_server) {
  ASSIGN_OR_RETURN(const auto channel, embed_server());
  return client::Client(channel);
}

absl::StatusOr<client::Client> Connect(const ServerArguments& server) {
  const std::string address = server.address.empty() ? kDefaultServer : server.address;
  client::Options options;
  if (const char* token = std::getenv("LOWRANK_TOKEN"))
    options.token = std::string(absl::StripAsciiWhitespace(token));
  options.tls = server.tls || !server.tls_ca.empty();
  options.tls_ca = server.tls_ca;
  if (server.retry_seconds) {
    options.connect_patience = options.retry_patience = std::chrono::duration<double>(*server.retry_seconds);
  }
  options.on_outage = [](const absl::Status&) {
    PrintWarning("Lost the connection to the server; trying again.");
  };
  if (!options.token.empty() && !options.tls && !client::IsLoopback(address)) {
    PrintWarning(absl::StrCat("The token travels to ", address, " unencrypted; --tls protects it."));
  }
  return client::Client::Connect(address, options);
}

Outcome Execute(const Arguments& arguments, const EmbedServer& embed_server, const Interrupts& interrupts) {
  RETURN_IF_ERROR(CheckFiles(arguments));
  const Command command = FindCommand(arguments.command);
  const bool embedded = command.can_embed && arguments.server.address.empty();
  ASSIGN_OR_RETURN(const client::Client client, embedded ? Embed(embed_server) : Connect(arguments.server));
  ASSIGN_OR_RETURN(const ExitCode code, command.run({.arguments = arguments,
                                                     .interrupts = interrupts,
                                                     .client = client.WithStop(interrupts.any()),
                                                     .patient = client.WithStop(interrupts.leave()),
                                                     .embedded = embedded}));
  if (!std::cout.flush()) return absl::DataLossError("Cannot write to standard output.");
  return code;
}

ExitCode Report(const absl::Status& error) {
  PrintError(std::string(error.message()));
  switch (error.code()) {
    case absl::StatusCode::kCancelled:
      return kInterrupted;
    case absl::StatusCode::kUnavailable:
      PrintNote(
          "`lowrank serve` starts a server, --server names its gRPC port, and --tls is needed if it has a "
          "certificate.");
      return kFailure;
    case absl::StatusCode::kUnauthenticated:
      PrintNote("The token is taken from LOWRANK_TOKEN.");
      return kBadInput;
    case absl::StatusCode::kInvalidArgument:
    case absl::StatusCode::kNotFound:
    case absl::StatusCode::kAlreadyExists:
    case absl::StatusCode::kFailedPrecondition:
    case absl::StatusCode::kOutOfRange:
    case absl::StatusCode::kPermissionDenied:
      return kBadInput;
    default:
      return kFailure;
  }
}

}  // namespace

void Session::Note(const std::string& text) const {
  if (!arguments.quiet) PrintNote(text);
}

int Run(int argc, const char* const* argv, const EmbedServer& embed_server) {
  const std::variant<Arguments, ExitCode> parsed = ParseCommandLine(argc, argv);
  if (const auto* code = std::get_if<ExitCode>(&parsed)) return *code;
  const Interrupts interrupts;
  const Outcome outcome = Execute(std::get<Arguments>(parsed), embed_server, interrupts);
  return outcome.ok() ? *outcome : Report(outcome.status());
}

}  // namespace lowrank::cli
