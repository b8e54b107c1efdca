#include "server/cluster/link.h"

#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>
#include <absl/strings/str_cat.h>
#include <absl/strings/str_split.h>

#include <cereal/archives/binary.hpp>
#include <cereal/types/map.hpp>
#include <cereal/types/optional.hpp>
#include <cereal/types/string.hpp>
#include <cereal/types/variant.hpp>
#include <cereal/types/vector.hpp>
#include <cerrno>
#include <fstream>
#include <sstream>
#include <system_error>

// Naming every member in a structured binding stops the build when a struct gains one.
#define LOWRANK_MEMBERS(Type, ...)                \
  template <typename Archive>                     \
  void serialize(Archive& archive, Type& value) { \
    auto& [__VA_ARGS__] = value;                  \
    archive(__VA_ARGS__);                         \
  }

namespace lowrank {

LOWRANK_MEMBERS(Factors, rows, cols, complex, u, s, v)
LOWRANK_MEMBERS(Settings, solver, rank, goal, loss, psd, tolerance, max_iterations, time_limit_seconds,
                threads, seed, options, start)
LOWRANK_MEMBERS(Progress, iteration, seconds, passes, objective, relative_residual, gradient_norm,
                relative_step, inner_iterations, singular_values, figures)
LOWRANK_MEMBERS(Checkpoint, factors, iteration, seconds, passes, state)
LOWRANK_MEMBERS(Warning, code, message, rows, cols)
LOWRANK_MEMBERS(Outliers, index, excess)
LOWRANK_MEMBERS(TableModel, kind, held_out_rmse, column_means_rmse, arrays)
LOWRANK_MEMBERS(Solution, factors, termination, termination_detail, explanation, iterations, passes, seconds,
                objective, relative_residual, warnings, outliers, model)

namespace cluster {

LOWRANK_MEMBERS(Task, dataset, settings, resume, patience_seconds)
LOWRANK_MEMBERS(Usage, threads, peak_memory_bytes, reductions, reduced_bytes, reducing_seconds)
LOWRANK_MEMBERS(Outcome, solution, usage)
LOWRANK_MEMBERS(Fault, field, message)

namespace {

constexpr std::string_view kMarker = "@lowrank ";

template <typename T>
void Write(std::ostream& out, const T& value) {
  cereal::BinaryOutputArchive archive(out);
  archive(value);
}

template <typename T>
T Read(std::istream& in) {
  cereal::BinaryInputArchive archive(in);
  T value;
  archive(value);
  return value;
}

[[noreturn]] void FailOn(const std::filesystem::path& file) {
  throw std::system_error(errno != 0 ? errno : EIO, std::generic_category(), file.string());
}

}  // namespace

std::string Greeting(int ranks) { return absl::StrCat("release ", LOWRANK_VERSION, ", size ", ranks); }

std::string ToLine(const Message& message) {
  return absl::StrCat(std::string(kMarker), message.word, " ", absl::Base64Escape(message.body), "\n");
}

std::optional<Message> FromLine(std::string_view line) {
  // A launcher may put a label first.
  const std::size_t marker = line.find(kMarker);
  if (marker == std::string_view::npos) return std::nullopt;
  const std::string rest(line.substr(marker + kMarker.size()));
  const std::pair<std::string, std::string> parts = absl::StrSplit(rest, absl::MaxSplits(' ', 1));
  Message message{parts.first};
  if (!absl::Base64Unescape(absl::StripAsciiWhitespace(parts.second), &message.body)) return std::nullopt;
  return message;
}

template <typename T>
std::string Encode(const T& value) {
  std::ostringstream out;
  Write(out, value);
  return out.str();
}

template <typename T>
T Decode(const std::string& bytes) {
  std::istringstream in(bytes);
  return Read<T>(in);
}

template <typename T>
void Save(const std::filesystem::path& file, const T& value) {
  std::ofstream out(file, std::ios::binary);
  try {
    Write(out, value);
  } catch (const cereal::Exception&) {
    FailOn(file);
  }
  out.close();
  if (!out) FailOn(file);
}

template <typename T>
T Load(const std::filesystem::path& file) {
  errno = 0;
  std::ifstream in(file, std::ios::binary);
  try {
    return Read<T>(in);
  } catch (const cereal::Exception&) {
    FailOn(file);
  }
}

template std::string Encode(const Progress&);
template std::string Encode(const Fault&);
template Progress Decode(const std::string&);
template Fault Decode(const std::string&);
template void Save(const std::filesystem::path&, const Task&);
template void Save(const std::filesystem::path&, const Checkpoint&);
template void Save(const std::filesystem::path&, const Outcome&);
template Task Load(const std::filesystem::path&);
template Checkpoint Load(const std::filesystem::path&);
template Outcome Load(const std::filesystem::path&);

}  // namespace cluster
}  // namespace lowrank
