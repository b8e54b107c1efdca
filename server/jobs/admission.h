// Deciding whether a request can become a job.
#pragma once

#include "server/jobs/environment.h"

namespace lowrank::jobs {

// Checks the request against its dataset and the server's limits, and names the job. A warm start is copied
// into the job's folder, which the caller removes if it does not go on to store the job.
StoredJob PrepareJob(Environment& environment, const Caller& caller, const v1::CreateJobRequest& request);

// Throws a Failure unless `repeat` asks for just what `first` did.
void RequireSameRequest(const StoredJob& first, const v1::CreateJobRequest& repeat);

// Refuses what is wrong with a configuration whatever the data, so that Solve need not wait for the upload.
void PrecheckSolve(const v1::SolveHeader& header, const CoreOptions& options);

}  // namespace lowrank::jobs
