#pragma once

#include "server/jobs/environment.h"
#include "server/jobs/jobs.h"
#include "server/jobs/uploads.h"

namespace lowrank::jobs {

// Before anything else runs: removes what a crash left half made, and what belonged to Solve calls.
void ClearLeftovers(Environment& environment);

// Deletes the jobs, datasets and uploads that have outlived their retention.
void DeleteExpired(Environment& environment, Jobs& jobs, Uploads& uploads);

// How often DeleteExpired should run.
Clock::duration RetentionInterval(const CoreOptions& options);

}  // namespace lowrank::jobs
