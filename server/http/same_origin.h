// Without tokens, anything that can reach the port may call, and a browser reaches it for any page it shows.
#pragma once

#include <absl/status/status.h>

#include <span>
#include <string>

#include "server/http/message.h"

namespace lowrank::http {

// Refuses a request that a page of another origin made, or that came by a host name which someone else could
// have pointed at this machine: any but localhost, an IP address or one of `allowed_hosts`.
absl::Status CheckSameOrigin(const Request& request, std::span<const std::string> allowed_hosts);

}  // namespace lowrank::http
