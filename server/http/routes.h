// The one table from which requests are routed and the OpenAPI document is made.
#pragma once

#include <google/protobuf/descriptor.h>

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "server/http/task.h"

namespace lowrank::http {

class Call;

enum class Access : std::uint8_t {
  kCaller,  // needs a token, if the server has any
  kPage,    // holds nothing of any user's
  kProbe,   // nor is its Host checked, as probes use any name
};

struct Route {
  std::string_view method;
  std::string_view path;       // where {x} stands for one segment
  std::string_view operation;  // under /v1, the name of the RPC
  Task (*serve)(Call&);
  const google::protobuf::Descriptor* request = nullptr;  // what the query or the JSON body holds
  Access access = Access::kCaller;
  std::string_view summary = {};  // for a route that is not an RPC
};

std::span<const Route> Routes();

// If the path is the route's, the resource that it names: "jobs/7" for "/v1/jobs/7:cancel".
std::optional<std::string> Match(const Route& route, std::string_view path);

}  // namespace lowrank::http
