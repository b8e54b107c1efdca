#pragma once

#include <variant>

#include "client/cli/arguments.h"

namespace lowrank::cli {

// Gives an exit code instead where it has printed help, the version or a complaint.
std::variant<Arguments, ExitCode> ParseCommandLine(int argc, const char* const* argv);

}  // namespace lowrank::cli
