// SHA-256 digests, in lower-case hexadecimal.
#pragma once

#include <string>
#include <string_view>

#include "server/jobs/file.h"

namespace lowrank::jobs {

std::string Sha256(std::string_view bytes);
std::string Sha256(const File& file);

}  // namespace lowrank::jobs
