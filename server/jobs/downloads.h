#pragma once

#include <memory>
#include <stop_token>
#include <string>

#include "server/jobs/environment.h"
#include "server/jobs/models.h"
#include "server/jobs/streams.h"

namespace lowrank::jobs {

// `name` is "jobs/ID/files/FILE". FILE is only ever compared with the names on offer, never used as a path.
std::unique_ptr<Download> OpenResultFile(Environment& environment, Models& models, const Caller& caller,
                                         const std::string& name, const std::stop_token& stop);

}  // namespace lowrank::jobs
