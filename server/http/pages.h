// The routes outside /v1, which are not calls of the API.
#pragma once

#include "server/http/call.h"

namespace lowrank::http {

Task ServeHealth(Call& call);
Task ServeReadiness(Call& call);
Task ServeMetrics(Call& call);
Task ServeOpenApi(Call& call);
Task ServeDashboard(Call& call);

}  // namespace lowrank::http
