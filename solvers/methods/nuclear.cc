// Accelerated proximal gradient for |y - A(X)|^2 / 2 + penalty |X|_*: Toh and Yun, with continuation.
#include <algorithm>
#include <cmath>

#include "solvers/core/spectral.h"
#include "solvers/core/text.h"
#include "solvers/methods/named.h"
#include "solvers/methods/shared/options.h"
#include "solvers/methods/shared/projected_gradient.h"

namespace lowrank {
namespace {

// With no rank given, the factors may hold a few times as many numbers as the data does.
Index RankCap(const Settings& settings, Index rows, Index cols, Index count) {
  constexpr Index kAlwaysAllowed = 10;
  return settings.rank.value_or(std::min({rows, cols, kAlwaysAllowed + 3 * count / (rows + cols)}));
}

// The least penalty at which a residual adds nothing to the estimate.
double CriticalPenalty(Operator& op, const Vector& residual) {
  return LeadingPart(op, op.Adjoint(residual), 1, {.tolerance = 1e-6}).s.sum();
}

class Nuclear final : public Method {
 public:
  explicit Nuclear(const Task& task)
      : problem_(task.problem),
        method_(task),
        most_rank_(std::min(problem_.geometry().max_rank(),
                            RankCap(task.settings, problem_.geometry().rows, problem_.geometry().cols,
                                    problem_.op->total_size()))),
        continuation_(Option<double>(task.settings, "continuation")),
        accelerated_(Option<bool>(task.settings, "acceleration")),
        rank_given_(task.settings.rank.has_value()) {
    if (task.state.contains("penalty")) {
      target_ = Saved(task, "target", 0);
      penalty_ = Saved(task, "penalty", 0);
      return;
    }
    const double critical = CriticalPenalty(*problem_.op, problem_.y);
    const std::optional<double> given = FindOption<double>(task.settings, "penalty");
    target_ = given ? *given / problem_.scale : Option<double>(task.settings, "penalty_ratio") * critical;
    penalty_ = task.start ? CriticalPenalty(*problem_.op, method_.residual()) : critical;
    LowerPenalty();
  }

  Iterate Step() override {
    const bool moved = method_.Step({most_rank_, penalty_, momentum_});
    if (!accelerated_ || method_.overshot()) age_ = 1;
    const double next_age = (1 + std::sqrt(1 + 4 * age_ * age_)) / 2;
    momentum_ = (age_ - 1) / next_age;
    age_ = next_age;

    Iterate iterate = method_.Report();
    const double squares = iterate.residual_norm * iterate.residual_norm;
    iterate.merit = squares / 2 + target_ * iterate.estimate.s.sum();
    iterate.objective = *iterate.merit * problem_.scale * problem_.scale;
    iterate.figures["penalty"] = penalty_ * problem_.scale;
    iterate.may_converge = penalty_ == target_;
    if (!moved && iterate.may_converge) DeclareStationary(iterate);
    // Lowering the penalty before its own problem is nearly solved lets the rank explode.
    constexpr double kNearlySolved = 0.25;
    if (iterate.gradient_norm <= kNearlySolved * penalty_ || !moved) LowerPenalty();
    return iterate;
  }

  [[nodiscard]] int patience() const override { return kLinearRatePatience; }

  [[nodiscard]] Figures State() const override {
    return {{"step_size", method_.step_size()}, {"penalty", penalty_}, {"target", target_}};
  }

  void Conclude(LowRank& estimate, Solution& solution) override {
    solution.explanation = Text("The penalty on the nuclear norm is ", target_ * problem_.scale, ".");
    if (!rank_given_ && estimate.rank() == most_rank_ && most_rank_ < problem_.geometry().max_rank()) {
      solution.warnings.push_back(
          {"RANK_CAPPED",
           Text("The rank reached its cap of ", most_rank_,
                ", so this may not be the convex minimum. Raise the penalty, or give a higher rank.")});
    }
  }

 private:
  void LowerPenalty() {
    // A target of zero is never reached by ratios alone.
    constexpr double kNegligible = 1e-14;
    const bool negligible = penalty_ < kNegligible * problem_.op->gain() * method_.x().s.norm();
    penalty_ = negligible ? target_ : std::max(continuation_ * penalty_, target_);
  }

  const Problem& problem_;
  ProjectedGradient method_;
  const Index most_rank_;
  const double continuation_;
  const bool accelerated_;
  const bool rank_given_;
  double target_ = 0;
  double penalty_ = 0;
  double age_ = 1;  // Nesterov's t
  double momentum_ = 0;
};

// Two iterates, their difference and a Krylov basis, at the highest rank allowed.
double NuclearMemory(const Dimensions& dimensions, const Settings& settings) {
  constexpr double kCopies = 16;
  const Index rank = RankCap(settings, dimensions.rows, dimensions.cols, dimensions.count);
  return sizeof(double) * kCopies * static_cast<double>(rank) *
         static_cast<double>(dimensions.rows + dimensions.cols);
}

}  // namespace

MethodEntry NuclearEntry() {
  std::vector<OptionInfo> options = ProjectionOptions();
  options.insert(
      options.begin(),
      {RealOption("penalty", std::nullopt, 0, kNoBound,
                  "The weight of the nuclear norm, in the data's units; set by penalty_ratio if unset"),
       RealOption("penalty_ratio", 1e-5, 0, 1,
                  "The penalty as a share of the least one whose answer is zero"),
       RealOption("continuation", 0.7, 0, 0.99,
                  "The factor by which the penalty falls towards its final value; 0 starts there"),
       FlagOption("acceleration", true, "Extrapolate from the last two iterates")});
  return {.info = {.name = "nuclear",
                   .summary = "Nuclear-norm regularised least squares by accelerated proximal gradient; "
                              "soft-impute on entries",
                   .source =
                       "Toh and Yun, An Accelerated Proximal Gradient Algorithm for Nuclear Norm Regularized "
                       "Linear Least Squares Problems",
                   .models = EveryModel(),
                   .losses = {Loss::kL2},
                   .takes_psd = true,
                   .needs_rank = false,
                   .default_max_iterations = kLinearRateIterations,
                   .options = std::move(options)},
          .create = Create<Nuclear>,
          .extra_memory = NuclearMemory};
}

}  // namespace lowrank
