#pragma once

#include <chrono>
#include <functional>

#include "server/formats/options.h"

namespace lowrank::formats {

// Runs `work` in a child process with bounded memory and processor time, for libraries that a damaged file
// can crash. Only its files outlast it. Rethrows what it throws, and returns false if it died.
bool RunIsolated(const std::function<void()>& work, std::chrono::seconds processor_time,
                 const Context& context);

}  // namespace lowrank::formats
