#pragma once

#include <algorithm>
#include <functional>

#include "solvers/methods/named.h"

namespace lowrank {

// A constant step, or one found by backtracking that recovers slowly towards the longest allowed.
class StepLength {
 public:
  StepLength(double longest, bool search) : longest_(longest), search_(search), length_(longest) {}

  // From the options step_size and line_search, and the figure "step_size" of a checkpoint.
  explicit StepLength(const Task& task)
      : StepLength(Option<double>(task.settings, "step_size"), Option<bool>(task.settings, "line_search")) {
    length_ = Saved(task, "step_size", longest_);
  }

  // Calls `attempt` with ever shorter lengths until it approves of one. Returns false if it never does.
  bool Find(const std::function<bool(double)>& attempt) {
    constexpr double kRecovery = 1.1;
    constexpr double kShortest = 1e-10;
    for (length_ = std::min(kRecovery * length_, longest_); !attempt(length_) && search_; length_ /= 2) {
      if (length_ < kShortest * std::min(longest_, 1.0)) return false;
    }
    return true;
  }

  [[nodiscard]] double length() const { return length_; }

 private:
  double longest_;
  bool search_;
  double length_;
};

}  // namespace lowrank
