#include "server/http/message.h"

namespace lowrank::http {

std::string Request::Header(std::string_view name) const {
  std::string joined;
  for (const auto& [key, value] : headers) {
    if (key == name) joined += (joined.empty() ? "" : ",") + value;
  }
  return joined;
}

}  // namespace lowrank::http
