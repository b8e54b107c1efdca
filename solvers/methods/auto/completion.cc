#include "solvers/methods/auto/completion.h"

#include <algorithm>
#include <cmath>

#include "solvers/core/text.h"
#include "solvers/methods/auto/damped_step.h"
#include "solvers/methods/auto/rank_growth.h"

namespace lowrank {
namespace {

class Completion final : public Method {
 public:
  explicit Completion(Task task)
      : problem_(task.problem),
        stepper_(task.problem),
        count_(static_cast<double>(problem_.op->size())),
        cap_(task.settings.rank.value_or(
            std::max<Index>(problem_.geometry().IdentifiableRank(problem_.op->size() - 1), 1))) {
    fit_.x = task.start.value_or(problem_.geometry().Zero());
    fit_.residual_norm = problem_.Residual(fit_.x, fit_.residual);
    settled_ = fit_.x.rank() == 0;
  }

  Iterate Step() override {
    const bool grow = settled_ && fit_.x.rank() < cap_;
    if (grow) GrowRank(problem_, fit_, cap_ - fit_.x.rank());
    const double before = fit_.residual_norm;
    const StepOutcome outcome = stepper_.Take(fit_, Ridge(), nullptr, {});
    settled_ = fit_.residual_norm > 0.9 * before;
    Iterate iterate{.estimate = fit_.x,
                    .residual_norm = fit_.residual_norm,
                    .gradient_norm = outcome.gradient_norm,
                    .inner_iterations = outcome.inner_iterations};
    if (outcome.length == 0) {
      iterate.verdict = Termination::kStationary;
      iterate.detail = "No step lowers the objective.";
    }
    return iterate;
  }

 private:
  [[nodiscard]] Vector Ridge() const {
    const Geometry& geometry = problem_.geometry();
    const double spare = std::max(count_ - geometry.DegreesOfFreedom(fit_.x.rank()), count_ / 10);
    const double variance = fit_.residual_norm * fit_.residual_norm / spare;
    const double floor =
        std::sqrt(variance * static_cast<double>(geometry.stacked_rows()) / problem_.op->gain());
    return variance * std::sqrt(static_cast<double>(geometry.rows * geometry.cols)) *
           fit_.x.s.cwiseMax(floor).cwiseInverse();
  }

  const Problem& problem_;
  DampedStep stepper_;
  const double count_;
  const Index cap_;
  Fit fit_;
  bool settled_ = false;
};

}  // namespace

std::unique_ptr<Method> NewCompletion(Task task) { return std::make_unique<Completion>(std::move(task)); }

}  // namespace lowrank
