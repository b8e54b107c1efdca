#include "server/jobs/config.h"

#include <absl/strings/str_cat.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>

#include "lowrank/catalog.h"
#include "server/cluster/command.h"
#include "server/jobs/enums.h"
#include "server/jobs/solver_options.h"

namespace lowrank::jobs {
namespace {

constexpr int kMaxPriority = 100;

constexpr EnumPairs<v1::OptionType, OptionType, 4> kOptionTypes = {{
    {v1::OPTION_TYPE_FLAG, OptionType::kFlag},
    {v1::OPTION_TYPE_INTEGER, OptionType::kInteger},
    {v1::OPTION_TYPE_REAL, OptionType::kReal},
    {v1::OPTION_TYPE_CHOICE, OptionType::kChoice},
}};

std::string Text(const OptionValue& value) {
  if (const bool* flag = std::get_if<bool>(&value)) return *flag ? "true" : "false";
  return std::visit([](const auto& held) { return absl::StrCat(held); }, value);
}

void Describe(const OptionInfo& option, v1::OptionInfo& out) {
  out.set_name(option.name);
  out.set_type(ToApi(kOptionTypes, option.type));
  out.set_help(option.help);
  if (option.default_value) out.set_default_value(Text(*option.default_value));
  if (std::isfinite(option.least)) out.set_least(option.least);
  if (std::isfinite(option.most)) out.set_most(option.most);
  for (const std::string& choice : option.choices) out.add_choices(choice);
}

void Describe(const SolverInfo& solver, v1::SolverInfo& out) {
  out.set_name(solver.name);
  out.set_summary(solver.summary);
  out.set_source(solver.source);
  for (const Model model : solver.models) out.add_models(ToApi(kModels, model));
  for (const Loss loss : solver.losses) out.add_losses(ToApi(kLosses, loss));
  out.set_takes_psd(solver.takes_psd);
  out.set_needs_rank(solver.needs_rank);
  out.set_default_max_iterations(solver.default_max_iterations);
  out.set_shardable(solver.shardable);
  for (const OptionInfo& option : solver.options) Describe(option, *out.add_options());
}

void Describe(const CoreOptions& options, v1::Limits& out) {
  out.set_max_message_bytes(kMaxMessageBytes);
  out.set_max_upload_bytes(options.max_upload_bytes);
  out.set_max_unpacked_bytes(options.max_unpacked_bytes);
  out.set_max_dimension(options.max_dimension);
  out.set_max_queued_jobs(options.max_queued_jobs);
  out.set_workers(options.workers);
  out.set_threads(options.threads);
  out.set_memory_bytes(options.memory_bytes);
  if (options.max_job_seconds > 0) out.set_max_job_seconds(options.max_job_seconds);
  if (options.retention_seconds > 0) out.set_retention_seconds(options.retention_seconds);
  if (!cluster::FindObstacle(options.cluster)) out.set_max_ranks(options.cluster.max_ranks);
}

// The default launcher's ranks divide the server's threads. Another's may be anywhere, and count their own.
std::optional<int> Threads(const v1::JobConfig& config, const CoreOptions& options) {
  if (config.has_ranks() && !options.cluster.launcher.empty()) {
    return config.has_threads() ? std::optional(config.threads()) : std::nullopt;
  }
  const int most = std::max(options.threads / std::max(config.ranks(), 1), 1);
  return config.has_threads() ? std::min(config.threads(), most) : most;
}

}  // namespace

Settings ToSettings(const v1::JobConfig& config, const CoreOptions& options) {
  RefuseUnknownFields(config, "config");
  if (config.priority() < -kMaxPriority || config.priority() > kMaxPriority) {
    throw Failure(Invalid("config.priority", absl::StrCat("priority must be from ", -kMaxPriority, " to ",
                                                          kMaxPriority, ", not ", config.priority(), ".")));
  }
  Settings settings;
  if (!config.solver().empty()) settings.solver = config.solver();
  if (config.has_rank()) settings.rank = config.rank();
  settings.goal = FromApi(kGoals, config.goal(), "config.goal");
  settings.loss = FromApi(kLosses, config.loss(), "config.loss");
  settings.psd = config.psd();
  if (config.has_tolerance()) settings.tolerance = config.tolerance();
  if (config.has_max_iterations()) settings.max_iterations = config.max_iterations();
  if (config.has_time_limit_seconds()) settings.time_limit_seconds = config.time_limit_seconds();
  if (options.max_job_seconds > 0) {
    settings.time_limit_seconds =
        std::min(settings.time_limit_seconds.value_or(options.max_job_seconds), options.max_job_seconds);
  }
  settings.threads = Threads(config, options);
  settings.seed = config.seed();
  settings.options = ReadSolverOptions(config.options(), settings.solver);
  return settings;
}

v1::JobConfig ResolvedConfig(v1::JobConfig given, const Settings& resolved) {
  given.set_solver(resolved.solver);
  if (resolved.rank) given.set_rank(*resolved.rank);
  given.set_goal(ToApi(kGoals, resolved.goal));
  given.set_loss(ToApi(kLosses, resolved.loss));
  given.set_psd(resolved.psd);
  given.set_tolerance(resolved.tolerance);
  if (resolved.max_iterations) given.set_max_iterations(*resolved.max_iterations);
  if (resolved.time_limit_seconds) given.set_time_limit_seconds(*resolved.time_limit_seconds);
  if (resolved.threads) given.set_threads(*resolved.threads);
  if (!resolved.options.empty())
    *given.mutable_options() = WriteSolverOptions(resolved.options, resolved.solver);
  return given;
}

v1::ListSolversResponse DescribeServer(const CoreOptions& options) {
  v1::ListSolversResponse response;
  for (const SolverInfo& solver : Solvers()) Describe(solver, *response.add_solvers());
  Describe(options, *response.mutable_limits());
  response.set_version(LOWRANK_VERSION);
  return response;
}

}  // namespace lowrank::jobs
