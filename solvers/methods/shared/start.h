// The first estimate of a named solver.
#pragma once

#include <string>
#include <vector>

#include "solvers/core/method.h"

namespace lowrank {

struct UsualStart {
  std::optional<std::string> kind = std::nullopt;  // unset: the problem decides
  int steps = 10;
};

// The options that choose a start, followed by a solver's own.
std::vector<OptionInfo> WithStartOptions(std::vector<OptionInfo> own, const UsualStart& usual = {});

struct Start {
  LowRank x;         // of the rank asked for, or one if none was; every singular value is positive
  std::string note;  // a sentence on where it came from
};

// The task's own start, cut or extended to the rank, or else the one that its options name. With
// `needs_clear_start`, a spectral start that no option asked for gives way to projected gradient if its
// weakest component is lost in the sampling noise.
Start MakeStart(const Task& task, bool needs_clear_start);

// A method that begins with MakeStart. It reports that, and under a loss other than l2 the outliers.
class StartedMethod : public Method {
 public:
  void Conclude(LowRank& estimate, Solution& solution) override;

 protected:
  explicit StartedMethod(const Task& task, bool needs_clear_start = false)
      : problem_(task.problem), settings_(task.settings), start_(MakeStart(task, needs_clear_start)) {}

  [[nodiscard]] const Problem& problem() const { return problem_; }
  [[nodiscard]] const Settings& settings() const { return settings_; }
  [[nodiscard]] Operator& op() const { return *problem_.op; }
  [[nodiscard]] const Geometry& geometry() const { return problem_.geometry(); }
  [[nodiscard]] Team& team() const { return op().context().team; }
  [[nodiscard]] const LowRank& start() const { return start_.x; }

 private:
  const Problem& problem_;
  const Settings& settings_;
  const Start start_;
};

}  // namespace lowrank
