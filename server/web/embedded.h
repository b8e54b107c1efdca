// Files that the build puts into the program: the dashboard, and the API's descriptors.
#pragma once

#include <optional>
#include <string_view>

namespace lowrank::web {

// By its name alone, without a folder.
std::optional<std::string_view> EmbeddedFile(std::string_view name);

}  // namespace lowrank::web
