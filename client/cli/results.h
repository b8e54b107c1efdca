// Showing and saving what a job found.
#pragma once

#include <string>

#include "client/cli/commands.h"

namespace lowrank::cli {

// Finds out, before any work is done, whether the inputs can be read and the outputs written.
absl::Status CheckFiles(const Arguments& arguments);

// Stands "/dev/stdin" or "/dev/stdout" in for "-".
std::string InputPath(const std::string& argument);
std::string OutputPath(const std::string& argument);

// The job's warnings on stderr, and the job itself on stdout unless an output file goes there.
void ShowJob(const Session& session, const v1::Job& job);

// Saves every output that was asked for, even if one of them fails. Returns the first error.
absl::Status SaveOutputs(const Session& session, const v1::Job& job, const OutputPaths& outputs);

// Sends the file of pairs, if there is one, with the other queries; prints the answer's warnings.
absl::StatusOr<v1::PredictResponse> AskPredictions(const Session& session, const std::string& job,
                                                   const v1::ReadOptions& pairs_options,
                                                   const std::string& pairs_output);

// Shows a finished job, saves its outputs, and gives the exit code that its state calls for.
Outcome Conclude(const Session& session, const v1::Job& job);

}  // namespace lowrank::cli
