#pragma once

#include "lowrank/factors.h"
#include "server/jobs/environment.h"

namespace lowrank::jobs {

// The factors that the request's `config.start` names, in the order of its dataset's rows and columns.
Factors LoadStart(Environment& environment, const Caller& caller, const v1::CreateJobRequest& request);

}  // namespace lowrank::jobs
