#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "lowrank/v1/event.pb.h"

namespace lowrank::cli {

// Shows work as it goes, on stderr: one redrawn line on a terminal, and plain lines anywhere else.
class ProgressDisplay {
 public:
  explicit ProgressDisplay(bool quiet);
  ProgressDisplay(const ProgressDisplay&) = delete;
  ProgressDisplay& operator=(const ProgressDisplay&) = delete;
  ~ProgressDisplay();

  void ShowUpload(std::int64_t sent, std::optional<std::int64_t> total);
  void ShowEvent(const v1::Event& event);

 private:
  void ShowIteration(const v1::Progress& progress);
  bool RedrawIsDue();

  bool quiet_;
  bool live_;
  std::chrono::steady_clock::time_point last_drawn_;
  std::vector<double> residuals_;
  int last_printed_iteration_ = 0;
  double last_printed_seconds_ = 0;
};

std::string DescribeIteration(const v1::Progress& progress);

// The logarithms of `values` as up to `width` bars.
std::string Sparkline(const std::vector<double>& values, std::size_t width);

}  // namespace lowrank::cli
