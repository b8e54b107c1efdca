#pragma once

namespace lowrank::cli {

// `lowrank generate`, with argv[0] being "generate". Returns the exit status.
int GenerateMain(int argc, const char* const* argv);

}  // namespace lowrank::cli
