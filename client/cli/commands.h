// The commands that speak to a server.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "client/cli/arguments.h"
#include "client/cli/interrupts.h"
#include "lowrank/client.h"

namespace lowrank::cli {

// What every command works with.
struct Session {
  const Arguments& arguments;
  const Interrupts& interrupts;
  client::Client client;   // its calls end at the first interrupt
  client::Client patient;  // its calls outlast that, to cancel a job and see it stop
  bool embedded = false;

  // A line on stderr, unless --quiet.
  void Note(const std::string& text) const;
};

// An error is printed by the caller, which derives the exit code from it.
using Outcome = absl::StatusOr<ExitCode>;

Outcome Solve(const Session& session);
Outcome Compare(const Session& session);
Outcome Submit(const Session& session);
Outcome Upload(const Session& session);

Outcome Watch(const Session& session);
Outcome Get(const Session& session);
Outcome Download(const Session& session);
Outcome Cancel(const Session& session);
Outcome Delete(const Session& session);
Outcome ListJobs(const Session& session);
Outcome ListDatasets(const Session& session);
Outcome ListSolvers(const Session& session);

Outcome Predict(const Session& session);

// The error lists the solvers that there are.
absl::StatusOr<v1::SolverInfo> FindSolver(const v1::ListSolversResponse& catalog, const std::string& name);

}  // namespace lowrank::cli
