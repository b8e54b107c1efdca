#include "client/cli/progress.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "client/cli/terminal.h"

namespace lowrank::cli {

std::string DescribeIteration(const v1::Progress& progress) {
  return absl::StrFormat("iteration %3d  rank %2d  residual %.2e  step %.1e  %s", progress.iteration(),
                         progress.rank(), progress.relative_residual(), progress.relative_step(),
                         FormatSeconds(progress.seconds()));
}

std::string Sparkline(const std::vector<double>& values, std::size_t width) {
  constexpr std::array kBars = {"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
  std::vector<double> logs(std::min(width, values.size()));
  if (logs.empty()) return {};
  for (std::size_t i = 0; i < logs.size(); ++i) {
    logs[i] = std::log10(std::max(1e-16, values[(i + 1) * values.size() / logs.size() - 1]));
  }
  const auto [low, high] = std::ranges::minmax(logs);
  const double decades = std::max(high - low, 1.0);  // so that a plateau looks flat
  std::string line;
  for (const double log : logs) line += kBars[std::lround((1 - (high - log) / decades) * (kBars.size() - 1))];
  return line;
}

ProgressDisplay::ProgressDisplay(bool quiet) : quiet_(quiet), live_(!quiet && HasStatusLine()) {}

ProgressDisplay::~ProgressDisplay() { ShowStatus(""); }

void ProgressDisplay::ShowUpload(std::int64_t sent, std::optional<std::int64_t> total) {
  if (!live_) return;
  const std::string size = FormatBytes(static_cast<double>(sent));
  if (sent == total) {
    ShowStatus("reading " + size);
  } else if (RedrawIsDue()) {
    ShowStatus(
        absl::StrCat("sending ", size, total ? " of " + FormatBytes(static_cast<double>(*total)) : ""));
  }
}

void ProgressDisplay::ShowEvent(const v1::Event& event) {
  if (quiet_) return;
  if (event.has_progress()) return ShowIteration(event.progress());
  const v1::Job& job = event.job();
  if (job.state() == v1::JOB_STATE_RUNNING) ShowStatus("starting");
  if (job.state() != v1::JOB_STATE_QUEUED) return;
  if (job.restarts() > 0) {
    PrintNote(absl::StrCat(job.config().has_ranks() ? "The ranks" : "The server",
                           " stopped; the job will carry on from its last checkpoint."));
  }
  ShowStatus("queued");
}

void ProgressDisplay::ShowIteration(const v1::Progress& progress) {
  if (live_) {
    residuals_.push_back(progress.relative_residual());
    if (RedrawIsDue()) ShowStatus(absl::StrCat(DescribeIteration(progress), "  ", Sparkline(residuals_, 16)));
    return;
  }
  // Every iteration at first, and then ever fewer, so that a log stays readable.
  const int stride = last_printed_iteration_ < 30 ? 1 : last_printed_iteration_ / 4;
  if (progress.iteration() < last_printed_iteration_ + stride &&
      progress.seconds() < last_printed_seconds_ + 5)
    return;
  last_printed_iteration_ = progress.iteration();
  last_printed_seconds_ = progress.seconds();
  PrintNote(DescribeIteration(progress));
}

bool ProgressDisplay::RedrawIsDue() {
  const auto now = std::chrono::steady_clock::now();
  if (now - last_drawn_ < std::chrono::milliseconds(50)) return false;
  last_drawn_ = now;
  return true;
}

}  // namespace lowrank::cli
