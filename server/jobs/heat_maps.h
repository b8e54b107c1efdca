// Matrices downsampled for drawing. None is ever formed at full size.
#pragma once

#include <stop_token>

#include "lowrank/v1/heat_map.pb.h"
#include "server/jobs/caller.h"
#include "server/jobs/environment.h"

namespace lowrank::jobs {

v1::HeatMap DrawDataset(Environment& environment, const Caller& caller,
                        const v1::GetDatasetHeatMapRequest& request, const std::stop_token& stop);
v1::HeatMap DrawResult(Environment& environment, const Caller& caller,
                       const v1::GetJobHeatMapRequest& request, const std::stop_token& stop);

}  // namespace lowrank::jobs
