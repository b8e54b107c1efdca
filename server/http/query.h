// The target of a request, and query parameters as the fields of a message. Refusals are thrown as a Failure.
#pragma once

#include <google/protobuf/descriptor.h>
#include <google/protobuf/message.h>

#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace lowrank::http {

using Query = std::vector<std::pair<std::string, std::string>>;

// Percent-decoded.
struct Target {
  std::string path;
  Query query;
};

Target ParseTarget(std::string_view text);

struct Parameter {
  std::string name;
  std::vector<const google::protobuf::FieldDescriptor*> path;  // from the request to a scalar field
};

// Every scalar in a request but its `name`, which is in the path. Those of headers, read options and the
// job's configuration go by their own names, such as "filename" and "rank"; deeper ones have dots:
// "start.job".
std::vector<Parameter> ParametersOf(const google::protobuf::Descriptor& request);

// Names may be in camelCase, snake_case or kebab-case. A flag needs no value.
void BindQuery(const Query& query, google::protobuf::Message& request);

}  // namespace lowrank::http
