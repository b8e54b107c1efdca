#pragma once

#include <string>

namespace lowrank::http {

// OpenAPI 3.0, made from the route table and from the .proto files with their comments.
const std::string& OpenApiDocument();

}  // namespace lowrank::http
