// The command that starts the ranks. It is a list of arguments, and no shell sees it.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "server/cluster/options.h"

namespace lowrank::cluster {

struct Command {
  std::string file;  // the launcher, as found on PATH
  std::vector<std::string> arguments;
  std::vector<std::string> environment;
  // What asks it to end. mpirun can hang on SIGTERM while it starts, so only a launcher that may have a queue
  // entry or remote processes to clear away gets that.
  int end_signal = 0;
};

// Splits at blanks, except within single or double quotes. Nothing if a quote is left open.
std::optional<std::vector<std::string>> SplitWords(const std::string& text);

// A sentence on why no ranks can be started here, or nothing if they can.
std::optional<std::string> FindObstacle(const Options& options);

// The default launcher keeps its own files in `scratch`.
Command MakeCommand(const Options& options, int ranks, const std::filesystem::path& scratch);

}  // namespace lowrank::cluster
