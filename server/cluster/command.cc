#include "server/cluster/command.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_cat.h>
#include <absl/strings/str_replace.h>
#include <absl/strings/str_split.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <map>
#include <utility>

namespace lowrank::cluster {
namespace {

namespace fs = std::filesystem;

using Variables = std::map<std::string, std::string>;

bool IsProgram(const fs::path& file) {
  std::error_code ignored;
  return fs::is_regular_file(file, ignored) && access(file.c_str(), X_OK) == 0;
}

// Empty if there is none.
std::string FindProgram(const std::string& name) {
  if (name.find('/') != std::string::npos) return IsProgram(name) ? name : "";
  const char* path = std::getenv("PATH");
  const std::vector<std::string> folders =
      absl::StrSplit(path != nullptr ? path : "/usr/local/bin:/usr/bin:/bin", ':', absl::SkipEmpty());
  for (const std::string& folder : folders) {
    if (IsProgram(fs::path(folder) / name)) return fs::path(folder) / name;
  }
  return "";
}

std::string LauncherName(const Options& options) {
  return options.launcher.empty() ? "mpirun" : options.launcher.front();
}

fs::path RankProgram(const Options& options) {
  if (!options.program.empty()) return options.program;
  std::error_code ignored;
  return fs::read_symlink("/proc/self/exe", ignored).replace_filename("lowrank-mpi");
}

// These make Open MPI work on one machine for any user, with no network, ssh or spare processors. As they are
// variables and not flags, another MPI ignores them.
Variables OnThisMachine(const fs::path& scratch) {
  return {{"OMPI_ALLOW_RUN_AS_ROOT", "1"},
          {"OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"},
          {"OMPI_MCA_btl", "self,vader"},
          {"OMPI_MCA_btl_vader_backing_directory", scratch},
          {"OMPI_MCA_btl_vader_single_copy_mechanism", "none"},
          {"OMPI_MCA_hwloc_base_binding_policy", "none"},
          {"OMPI_MCA_mpi_yield_when_idle", "1"},
          {"OMPI_MCA_odls_base_sigkill_timeout", "0"},
          {"OMPI_MCA_oob_tcp_if_include", "lo"},
          {"OMPI_MCA_orte_tmpdir_base", scratch},
          {"OMPI_MCA_plm", "isolated"},
          {"OMPI_MCA_pml", "ob1"},
          {"OMPI_MCA_rmaps_base_oversubscribe", "1"}};
}

// What the server's own environment sets takes precedence.
std::vector<std::string> Environment(const Options& options, const fs::path& scratch) {
  Variables variables = options.launcher.empty() ? OnThisMachine(scratch) : Variables();
  variables.insert({{"OPENBLAS_NUM_THREADS", "1"}, {"SLURM_KILL_BAD_EXIT", "1"}});
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::pair<std::string, std::string> parts = absl::StrSplit(*entry, absl::MaxSplits('=', 1));
    variables[parts.first] = parts.second;
  }
  variables.erase("LOWRANK_TOKEN");
  std::vector<std::string> entries;
  for (const auto& [name, value] : variables) entries.push_back(absl::StrCat(name, "=", value));
  return entries;
}

}  // namespace

std::optional<std::vector<std::string>> SplitWords(const std::string& text) {
  std::vector<std::string> words;
  bool in_word = false;
  char quote = 0;
  for (const char c : text) {
    if (quote == 0 && absl::ascii_isspace(c)) {
      in_word = false;
      continue;
    }
    if (!std::exchange(in_word, true)) words.emplace_back();
    if (quote != 0 ? c == quote : c == '"' || c == '\'') {
      quote = quote != 0 ? '\0' : c;
    } else {
      words.back() += c;
    }
  }
  return quote == 0 ? std::optional(words) : std::nullopt;
}

std::optional<std::string> FindObstacle(const Options& options) {
  if (options.max_ranks == 0) return "This server runs no jobs on ranks, as its --max-ranks is 0.";
  // A program that the operator names need exist only where the ranks run.
  if (options.program.empty() && !IsProgram(RankProgram(options))) {
    return "This lowrank was built or packaged without MPI: there is no lowrank-mpi beside the server's "
           "program. Leave out ranks, or use a build with MPI.";
  }
  if (FindProgram(LauncherName(options)).empty()) {
    return "The server cannot find the MPI launcher " + LauncherName(options) +
           ". Install it (mpirun is in openmpi-bin), or name another with --launcher.";
  }
  return std::nullopt;
}

Command MakeCommand(const Options& options, int ranks, const fs::path& scratch) {
  std::vector<std::string> arguments = options.launcher;
  if (arguments.empty()) arguments.push_back(LauncherName(options));
  const std::string count = std::to_string(ranks);
  int placed = 0;
  for (std::string& argument : arguments) placed += absl::StrReplaceAll({{"{ranks}", count}}, &argument);
  if (placed == 0) arguments.insert(arguments.end(), {"-n", count});
  arguments.push_back(RankProgram(options));
  return {FindProgram(LauncherName(options)), std::move(arguments), Environment(options, scratch),
          options.launcher.empty() ? SIGKILL : SIGTERM};
}

}  // namespace lowrank::cluster
