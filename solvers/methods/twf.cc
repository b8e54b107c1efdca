// Truncated Wirtinger flow: Chen and Candès. Gradient ascent on the Poisson likelihood of the intensities,
// without the terms that would dominate it.
#include <cmath>

#include "lowrank/error.h"
#include "solvers/core/text.h"
#include "solvers/core/totals.h"
#include "solvers/methods/shared/factor_method.h"
#include "solvers/methods/shared/options.h"

namespace lowrank {
namespace {

class Twf final : public FactorMethod {
 public:
  explicit Twf(const Task& task)
      : FactorMethod(task),
        step_size_(Option<double>(settings(), "step_size")),
        lower_(Option<double>(settings(), "lower_threshold")),
        upper_(Option<double>(settings(), "upper_threshold")),
        most_residual_(Option<double>(settings(), "residual_threshold")) {
    if (op().trace_gain() > 0) return;
    throw InputError(
        "solver",
        "The solver twf needs intensities, but P_minus makes these differences. Use auto, risro or gd.");
  }

 private:
  void Advance(Iterate& iterate) override {
    const auto count = static_cast<double>(op().total_size());
    const auto residual = fit().residual().array();
    const Eigen::ArrayXd fitted = problem().y.array() - residual;
    // |a^H z| / |z|, for measuring vectors whose entries have unit variance.
    const Eigen::ArrayXd amplitude =
        (fitted.max(0) / (op().trace_gain() * fit().point().squaredNorm())).sqrt();
    const double allowed = most_residual_ * SumOfMagnitudes(op(), fit().residual()) / count;
    const auto kept = amplitude >= lower_ && amplitude <= upper_ && residual.abs() <= allowed * amplitude;

    const Matrix ascent = fit().Backward(kept.select(residual / fitted, 0));
    iterate.gradient_norm = ascent.norm() * std::sqrt(unit());
    iterate.figures["kept_share"] = Mean(op(), kept.cast<double>());
    fit().MoveTo(fit().point() + step_size_ / (count * op().trace_gain()) * ascent);
  }

  const double step_size_;
  const double lower_;
  const double upper_;
  const double most_residual_;
};

void CheckTwf(const Dimensions& /*dimensions*/, const Settings& settings) {
  if (const int rank = settings.rank.value_or(1); rank != 1) {
    throw InputError(
        "rank", Text("The rank is ", rank, ", but twf recovers rank 1 only. auto, risro and gd take any."));
  }
  if (Option<double>(settings, "lower_threshold") >= Option<double>(settings, "upper_threshold")) {
    throw InputError("options.lower_threshold",
                     "The option lower_threshold of twf must be below upper_threshold.");
  }
}

}  // namespace

MethodEntry TwfEntry() {
  return {
      .info = {.name = "twf",
               .summary = "Truncated Wirtinger flow for phase retrieval",
               .source =
                   "Chen and Candès, Solving Random Quadratic Systems of Equations Is Nearly as Easy as "
                   "Solving Linear Systems",
               .models = {Model::kQuadratic, Model::kDiffraction},
               .losses = {Loss::kL2},
               .takes_psd = true,
               .needs_rank = false,
               .default_max_iterations = kLinearRateIterations,
               .options = WithStartOptions(
                   {StepSizeOption(0.2, "The step, for measuring vectors whose entries have unit variance"),
                    RealOption(
                        "lower_threshold", 0.3, kTinyOption, kNoBound,
                        "Drop measurements whose fitted amplitude is below this multiple of the typical one"),
                    RealOption(
                        "upper_threshold", 5, kTinyOption, kNoBound,
                        "Drop measurements whose fitted amplitude is above this multiple of the typical one"),
                    RealOption(
                        "residual_threshold", 5, kTinyOption, kNoBound,
                        "Drop measurements whose residual is above this multiple of the expected one")})},
      .create = Create<Twf>,
      .check = CheckTwf};
}

}  // namespace lowrank
