#include "client/cli/describe.h"

#include <algorithm>
#include <cstdlib>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/time/time.h"
#include "client/cli/fields.h"
#include "client/cli/progress.h"
#include "client/cli/terminal.h"
#include "google/protobuf/util/json_util.h"

namespace lowrank::cli {
namespace {

std::string FormatTime(const google::protobuf::Timestamp& time) {
  return absl::FormatTime("%Y-%m-%d %H:%M:%S", absl::FromUnixSeconds(time.seconds()), absl::LocalTimeZone());
}

template <typename Enum>
std::string JoinWords(const google::protobuf::RepeatedField<int>& numbers) {
  return absl::StrJoin(numbers, ", ",
                       [](std::string* out, int number) { *out += EnumWord(static_cast<Enum>(number)); });
}

std::string TerminationWords(const v1::JobResult& result) {
  return absl::StrReplaceAll(EnumWord(result.termination()), {{"_", " "}});
}

std::string SingularValues(const v1::JobResult& result) {
  constexpr int kShown = 8;
  const auto& values = result.singular_values();
  std::string text;
  for (int i = 0; i < std::min(values.size(), kShown); ++i) absl::StrAppendFormat(&text, "%.4g  ", values[i]);
  if (values.size() > kShown) absl::StrAppendFormat(&text, "...  %.4g", values[values.size() - 1]);
  return text;
}

void AddResult(const v1::JobResult& result, Table& table) {
  if (!result.explanation().empty()) table.push_back({"method", result.explanation()});
  table.push_back({"estimate", absl::StrCat(result.rows(), " x ", result.cols(), ", rank ", result.rank())});
  table.push_back({"singular values", SingularValues(result)});
  table.push_back({"residual", absl::StrFormat("%.2e (relative)", result.relative_residual())});
  if (const v1::TableModel& model = result.model(); model.has_held_out_rmse()) {
    const std::string baseline = absl::StrFormat(" (column means: %.4g)", model.column_means_rmse());
    table.push_back({"held-out RMSE", absl::StrFormat("%.4g%s", model.held_out_rmse(),
                                                      model.has_column_means_rmse() ? baseline : "")});
  }
  if (result.has_outlier_count()) table.push_back({"outliers", FormatCount(result.outlier_count())});
  table.push_back({"work", absl::StrFormat("%d iterations, %.0f passes, %s", result.iterations(),
                                           result.passes(), FormatSeconds(result.solve_seconds()))});
  if (result.has_rank_usage()) {
    const v1::RankUsage& usage = result.rank_usage();
    table.push_back({"each rank", absl::StrFormat("at most %s of memory; %s reduced in %s calls, %s",
                                                  FormatBytes(static_cast<double>(usage.peak_memory_bytes())),
                                                  FormatBytes(static_cast<double>(usage.reduced_bytes())),
                                                  FormatCount(usage.reductions()),
                                                  FormatSeconds(usage.reducing_seconds()))});
  }
  const std::string& detail = result.termination_detail();
  table.push_back({"stopped", detail.empty() ? TerminationWords(result) : detail});
}

std::string DescribeState(const v1::Job& job) {
  const bool placed = job.state() == v1::JOB_STATE_QUEUED && job.queue_position() > 0;
  return absl::StrCat(EnumWord(job.state()),
                      placed ? absl::StrCat(" (place ", job.queue_position(), ")") : "");
}

std::string DescribeValues(const v1::OptionInfo& option) {
  if (option.type() == v1::OPTION_TYPE_CHOICE) return absl::StrJoin(option.choices(), "|");
  if (option.type() == v1::OPTION_TYPE_FLAG) return "true|false";
  return absl::StrCat(EnumWord(option.type()),
                      option.has_least() ? absl::StrCat(" from ", option.least()) : "",
                      option.has_most() ? absl::StrCat(" to ", option.most()) : "");
}

std::string DescribeSize(const v1::Dataset& dataset) {
  const std::string size =
      absl::StrCat(dataset.rows(), " x ", dataset.cols(), ", ", FormatCount(dataset.count()));
  if (dataset.model() != v1::MODEL_ENTRIES)
    return absl::StrCat(size, " ", EnumWord(dataset.model()), " measurements");
  const double cells = static_cast<double>(dataset.rows()) * static_cast<double>(dataset.cols());
  return absl::StrFormat("%s entries (%.3g%%)", size, 100 * static_cast<double>(dataset.count()) / cells);
}

}  // namespace

std::string ToJson(const google::protobuf::Message& message) {
  google::protobuf::util::JsonPrintOptions options;
  options.add_whitespace = true;
  options.always_print_primitive_fields = true;
  std::string json;
  if (!google::protobuf::util::MessageToJsonString(message, &json, options).ok())
    std::abort();  // only an Any can fail
  return json;
}

std::string DescribeJob(const v1::Job& job, bool with_name) {
  Table table;
  if (with_name) {
    table.push_back({"job", job.name()});
    table.push_back({"dataset", absl::StrCat(job.dataset(), "  ", job.filename())});
    table.push_back({"created", FormatTime(job.create_time())});
  }
  if (with_name || job.state() != v1::JOB_STATE_SUCCEEDED) table.push_back({"state", DescribeState(job)});
  table.push_back({"solver", job.config().solver()});
  if (job.has_error()) table.push_back({"error", job.error().message()});
  if (job.has_result()) {
    AddResult(job.result(), table);
  } else if (job.has_progress()) {
    table.push_back({"progress", DescribeIteration(job.progress())});
  }
  return FormatTable(table);
}

std::string DescribeJobs(std::span<const v1::Job> jobs) {
  Table table = {{"JOB", "STATE", "CREATED", "SOLVER", "RANK", "RESIDUAL", "FILE"}};
  for (const v1::Job& job : jobs) {
    const bool has_figures = job.has_result() || job.has_progress();
    const int rank = job.has_result() ? job.result().rank() : job.progress().rank();
    const double residual =
        job.has_result() ? job.result().relative_residual() : job.progress().relative_residual();
    table.push_back({job.name(), DescribeState(job), FormatTime(job.create_time()), job.config().solver(),
                     has_figures ? absl::StrCat(rank) : "-",
                     has_figures ? absl::StrFormat("%.1e", residual) : "-", job.filename()});
  }
  return FormatTable(table);
}

std::string DescribeComparison(std::span<const v1::Job> jobs) {
  Table table = {{"SOLVER", "RANK", "RESIDUAL", "ITERATIONS", "PASSES", "SECONDS", "STOPPED"}};
  for (const v1::Job& job : jobs) {
    if (!job.has_result()) {
      table.push_back({job.config().solver(), "-", "-", "-", "-", "-",
                       job.has_error() ? job.error().message() : EnumWord(job.state())});
      continue;
    }
    const v1::JobResult& result = job.result();
    table.push_back({job.config().solver(), absl::StrCat(result.rank()),
                     absl::StrFormat("%.2e", result.relative_residual()), absl::StrCat(result.iterations()),
                     absl::StrFormat("%.0f", result.passes()),
                     absl::StrFormat("%.3f", result.solve_seconds()), TerminationWords(result)});
  }
  return FormatTable(table);
}

std::string DescribeDatasets(std::span<const v1::Dataset> datasets) {
  Table table = {{"DATASET", "CREATED", "CONTENT", "SIZE", "FILE"}};
  for (const v1::Dataset& dataset : datasets) {
    table.push_back({dataset.name(), FormatTime(dataset.create_time()), DescribeSize(dataset),
                     FormatBytes(static_cast<double>(dataset.size_bytes())), dataset.filename()});
  }
  return FormatTable(table);
}

std::string DescribeSolver(const v1::SolverInfo& solver) {
  Table facts = {{solver.name(), solver.summary()},
                 {"measurements", JoinWords<v1::Model>(solver.models())},
                 {"--loss", JoinWords<v1::Loss>(solver.losses())},
                 {"--psd", solver.takes_psd() ? "optional" : "not taken"},
                 {"--rank", solver.needs_rank() ? "needed" : "optional"},
                 {"--ranks", solver.shardable() ? "any number" : "1 at most"},
                 {"--max-iterations", absl::StrCat(solver.default_max_iterations(), " by default")}};
  if (!solver.source().empty()) facts.push_back({"source", solver.source()});
  if (solver.options().empty()) return FormatTable(facts);
  Table options = {{"OPTION", "VALUES", "DEFAULT", "MEANING"}};
  for (const v1::OptionInfo& option : solver.options()) {
    options.push_back({option.name(), DescribeValues(option),
                       option.default_value().empty() ? "-" : option.default_value(), option.help()});
  }
  return absl::StrCat(FormatTable(facts), "\n", FormatTable(options));
}

std::string DescribeSolvers(const v1::ListSolversResponse& catalog) {
  Table table;
  for (const v1::SolverInfo& solver : catalog.solvers()) {
    table.push_back({solver.name(), solver.summary()});
    table.push_back({"", absl::StrCat("  ", JoinWords<v1::Model>(solver.models()), "; loss ",
                                      JoinWords<v1::Loss>(solver.losses()))});
  }
  return FormatTable(table);
}

}  // namespace lowrank::cli
