#include "solvers/core/loop.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <memory>
#include <utility>

#include "solvers/core/text.h"
#include "solvers/core/totals.h"
#include "solvers/linalg/dense.h"

namespace lowrank {
namespace {

// A relative residual beyond this never comes back.
constexpr double kDivergedResidual = 1e12;

// Squares of very large data overflow, and reports hold finite numbers only.
double Finite(double value) {
  constexpr double kLargest = std::numeric_limits<double>::max();
  return std::isnan(value) ? 0 : std::clamp(value, -kLargest, kLargest);
}

bool IsConvergence(Termination termination) {
  return termination == Termination::kResidualTolerance || termination == Termination::kStepTolerance ||
         termination == Termination::kStationary;
}

double Merit(const Iterate& iterate) {
  return iterate.merit.value_or(iterate.objective.value_or(iterate.residual_norm));
}

class Loop final : public Snapshot {
 public:
  Loop(const Task& task, const Execution& execution, Team::Clock::time_point began)
      : problem_(task.problem),
        settings_(task.settings),
        context_(task.context),
        execution_(execution),
        began_(began),
        y_norm_(Norm(*problem_.op, problem_.y)),
        best_iteration_(task.iterations_done) {
    solution_.iterations = task.iterations_done;
    Iterate first{.estimate = task.start.value_or(problem_.geometry().Zero())};
    latest_ = best_ = std::make_shared<Iterate>(std::move(first));
  }

  Solution Run(const MethodEntry& entry, Task task) {
    try {
      if (y_norm_ == 0) {
        latest_->estimate = problem_.geometry().Zero();
        Stop(Termination::kResidualTolerance, "Every measured value is zero.");
      } else {
        method_ = entry.create(std::move(task));
        while (Advance()) {
        }
      }
    } catch (const Interrupted& interrupted) {
      RecordInterruption(interrupted, settings_, solution_);
    } catch (const NumericalBreakdown& breakdown) {
      Stop(Termination::kDiverged, Text("The iteration broke down: ", breakdown.what(), "."));
    }
    context_.InterruptOn({}, std::nullopt);
    return Conclude();
  }

  [[nodiscard]] Factors factors() const override {
    return problem_.geometry().Export(latest_->estimate, problem_.scale);
  }

  [[nodiscard]] Checkpoint checkpoint() const override {
    return {factors(), solution_.iterations, Seconds(), context_.passes, method_->State()};
  }

 private:
  // Returns whether to go on.
  bool Advance() {
    const int limit = settings_.max_iterations.value_or(0);
    if (solution_.iterations >= limit) {
      return Stop(Termination::kIterationLimit,
                  Text("Reached the limit of ", Counted(limit, "iteration"), "."));
    }
    context_.team.Poll();
    auto next = std::make_shared<Iterate>(method_->Step());
    if (!IsSound(*next)) {
      return Stop(Termination::kDiverged,
                  Text("The estimate grew without bound at iteration ", solution_.iterations + 1, "."));
    }
    const Progress progress = Describe(*next);
    latest_ = std::move(next);
    solution_.iterations = progress.iteration;
    if (!stepped_ || Merit(*latest_) <= Merit(*best_)) {
      if (!stepped_ || Merit(*latest_) < Merit(*best_)) best_iteration_ = progress.iteration;
      best_ = latest_;
    }
    stepped_ = true;
    if (execution_.on_progress) execution_.on_progress(progress, *this);
    return ShouldContinue(progress);
  }

  [[nodiscard]] bool IsSound(const Iterate& iterate) const {
    return iterate.residual_norm <= kDivergedResidual * y_norm_ && iterate.estimate.s.allFinite();
  }

  bool ShouldContinue(const Progress& progress) {
    const double tolerance = settings_.tolerance;
    if (latest_->may_converge && progress.relative_residual <= tolerance) {
      return Stop(Termination::kResidualTolerance, Text("The relative residual ", progress.relative_residual,
                                                        " is within the tolerance ", tolerance, "."));
    }
    if (latest_->verdict) return Stop(*latest_->verdict, latest_->detail);
    if (latest_->may_converge && progress.relative_step <= tolerance) {
      return Stop(Termination::kStepTolerance, Text("The relative step ", progress.relative_step,
                                                    " is within the tolerance ", tolerance, "."));
    }
    if (progress.iteration - best_iteration_ >= method_->patience()) {
      return Stop(Termination::kStalled, Text("No improvement since iteration ", best_iteration_, "."));
    }
    return true;
  }

  bool Stop(Termination termination, std::string detail) {
    solution_.termination = termination;
    solution_.termination_detail = std::move(detail);
    return false;
  }

  [[nodiscard]] Progress Describe(const Iterate& next) const {
    const LowRank& x = next.estimate;
    const double step =
        next.step_norm ? *next.step_norm : problem_.geometry().Distance(context_.team, x, latest_->estimate);
    Progress progress{.iteration = solution_.iterations + 1,
                      .seconds = Seconds(),
                      .passes = context_.passes,
                      .objective = Objective(next),
                      .relative_residual = next.residual_norm / y_norm_,
                      .gradient_norm = Finite(next.gradient_norm * problem_.scale),
                      .relative_step = Finite(step / x.s.norm()),
                      .inner_iterations = next.inner_iterations,
                      .singular_values = {x.s.data(), x.s.data() + x.rank()},
                      .figures = next.figures};
    for (double& value : progress.singular_values) value = Finite(value * problem_.scale);
    for (auto& [name, value] : progress.figures) value = Finite(value);
    return progress;
  }

  Solution Conclude() {
    Iterate& chosen = IsConvergence(solution_.termination) ? *latest_ : *best_;
    if (!stepped_) {
      Vector residual;
      chosen.residual_norm = problem_.Residual(chosen.estimate, residual);
    }
    solution_.objective = Objective(chosen);
    solution_.relative_residual = y_norm_ > 0 ? Finite(chosen.residual_norm / y_norm_) : 0;
    if (method_) method_->Conclude(chosen.estimate, solution_);
    const LowRank& x = chosen.estimate;
    if (!(x.u.allFinite() && x.v.allFinite() && (x.s * problem_.scale).allFinite())) {
      throw InputError("data",
                       "The estimate is too large for double precision; divide the data by a constant.");
    }
    solution_.factors = problem_.geometry().Export(x, problem_.scale);
    solution_.passes = context_.passes;
    return std::move(solution_);
  }

  [[nodiscard]] double Objective(const Iterate& iterate) const {
    const double residual = iterate.residual_norm * problem_.scale;
    return Finite(iterate.objective.value_or(residual * residual / 2));
  }

  [[nodiscard]] double Seconds() const {
    return std::chrono::duration<double>(Team::Clock::now() - began_).count();
  }

  const Problem& problem_;
  const Settings& settings_;
  Context& context_;
  const Execution& execution_;
  const Team::Clock::time_point began_;
  const double y_norm_;
  std::unique_ptr<Method> method_;
  std::shared_ptr<Iterate> latest_, best_;
  int best_iteration_;
  bool stepped_ = false;
  Solution solution_;
};

}  // namespace

Solution RunMethod(const MethodEntry& entry, Task task, const Execution& execution,
                   Team::Clock::time_point began) {
  Loop loop(task, execution, began);
  return loop.Run(entry, std::move(task));
}

void RecordInterruption(const Interrupted& interrupted, const Settings& settings, Solution& solution) {
  solution.termination = interrupted.timed_out() ? Termination::kTimeLimit : Termination::kCancelled;
  solution.termination_detail = interrupted.timed_out() ? Text("Reached the time limit of ",
                                                               settings.time_limit_seconds.value_or(0), " s.")
                                                        : "Cancelled.";
}

}  // namespace lowrank
