// The prox-linear method of the composite paper: Algorithm 3, its completion form (7.1), and robust PCA in
// the Euclidean form (8.1) and the l1 form (8.7).
#include <algorithm>
#include <cmath>
#include <string>
#include <utility>

#include "lowrank/error.h"
#include "solvers/core/text.h"
#include "solvers/core/totals.h"
#include "solvers/methods/shared/admm.h"
#include "solvers/methods/shared/composite.h"
#include "solvers/methods/shared/options.h"
#include "solvers/methods/shared/proximal.h"

namespace lowrank {
namespace {

std::string SuitableTerm(bool entries, Loss loss) {
  if (!entries || loss == Loss::kRobust) return "squared";
  return loss == Loss::kL2 ? "completion" : "row_sum";
}

class ProxLinear final : public CompositeMethod {
 public:
  explicit ProxLinear(const Task& task)
      : CompositeMethod(task),
        term_(FindOption<std::string>(settings(), "proximal_term")
                  .value_or(SuitableTerm(problem().pattern != nullptr, settings().loss))) {
    if (has_sparse_part()) FitSparsePart();
  }

  [[nodiscard]] int patience() const override { return 10; }

 private:
  // The paper's (8.1): |X + S - W|, for S with bounded columns.
  [[nodiscard]] bool has_sparse_part() const { return settings().loss == Loss::kRobust; }

  void Advance(Iterate& iterate) override {
    const double before = Objective();
    const AdmmLimits limits{Option<double>(settings(), "admm_tolerance") / (steps_taken() + 1),
                            Count(settings(), "admm_iterations")};
    const AdmmResult solved = SolveByAdmm(fit(), Pose(), limits);
    iterate.inner_iterations = solved.iterations;
    // The proximal gradient, whose loss has a slope free of the data's units.
    iterate.gradient_norm = Beta() * solved.step.norm() / std::sqrt(unit()) / problem().scale;
    if (LossOf(solved.misfit) < before) {
      MoveTo(fit().point() + solved.step, iterate);
      if (has_sparse_part()) FitSparsePart();
    } else {
      DeclareStationary(iterate);
    }
    RecordLoss(Objective(), iterate);
  }

  [[nodiscard]] double Objective() const {
    return has_sparse_part() ? LossOf(fit().residual() - sparse_) : LossOf(fit().residual());
  }

  // The paper takes the true sparse part's column norms as known. Those of the residuals that stand far out
  // of their row and column tend to them.
  void FitSparsePart() {
    constexpr double kFarOut = 5;  // medians
    const Vector& residual = fit().residual();
    if (const std::optional<double> bound = FindOption<double>(settings(), "column_bound")) {
      column_bounds_ = Vector::Constant(geometry().cols, *bound / problem().scale);
    } else {
      const Vector medians = LocalQuantiles(problem(), residual, {});
      column_bounds_ = ColumnMagnitudes(
          problem(), (residual.array().abs() > kFarOut * medians.array()).select(residual, 0));
    }
    sparse_ = residual;
    ProjectColumns(problem(), column_bounds_, sparse_);
  }

  [[nodiscard]] Subproblem Pose() const {
    const Vector s = geometry().Decompose(team(), fit().point()).s;
    const double smallest = std::max(s(s.size() - 1), 1e-6 * s(0));
    Subproblem sub{.loss = LossProx(),
                   .step_terms = {StepProx(smallest)},
                   .loss_weight = LossWeight(),
                   .curvature = op().gain() * std::sqrt(s(0) * smallest)};
    if (bounded()) {
      sub.step_terms.emplace_back([this](Matrix& step, double /*weight*/) {
        step += fit().point();
        Project(step);
        step -= fit().point();
      });
    }
    if (has_sparse_part()) {
      sub.sparse_start = sparse_;
      sub.sparse_term = [this](Vector& v, double weight) {
        const double pull = weight * Beta() / unit();
        v = (v + pull * sparse_) / (1 + pull);
        ProjectColumns(problem(), column_bounds_, v);
      };
    }
    return sub;
  }

  [[nodiscard]] Prox<Vector> LossProx() const {
    if (settings().loss == Loss::kL1) return ShrinkEntries;
    return [this](Vector& v, double weight) { v *= NormShrinkage(Norm(op(), v), weight); };
  }

  [[nodiscard]] double LossWeight() const {
    constexpr double kRounding = 1e-16;
    return std::max(settings().loss == Loss::kL1 ? Median(op(), fit().residual()) : Objective(), kRounding);
  }

  // The loss of A(X), over |X|, for a typical X.
  [[nodiscard]] double Slope() const {
    const double count = settings().loss == Loss::kL1 ? static_cast<double>(op().total_size()) : 1;
    return std::sqrt(op().gain() * count);
  }

  // At a weight of one, beta |d|^2 / 2 is about the most by which the linear model can miss the loss.
  [[nodiscard]] double Beta() const {
    return Option<double>(settings(), "proximal_weight") * Slope() * (geometry().psd ? 2 : 1);
  }

  // The paper states (7.1) for singular values of one, and (8.7) for a fully observed matrix.
  [[nodiscard]] Prox<Matrix> StepProx(double smallest_singular_value) const {
    if (term_ == "row_sum") {
      const double rate = op().gain() / Option<double>(settings(), "gamma");
      return [rate](Matrix& step, double weight) { ShrinkRows(step, weight * rate); };
    }
    const double epsilon = term_ == "completion" ? Option<double>(settings(), "epsilon") : 0;
    const double quadratic = Beta() * std::sqrt(1 + epsilon);
    const double linear = Slope() * std::sqrt(epsilon * smallest_singular_value);
    return [quadratic, linear](Matrix& step, double weight) {
      step *= NormShrinkage(step.norm(), weight * linear) / (1 + weight * quadratic);
    };
  }

  const std::string term_;
  Vector column_bounds_;
  Vector sparse_;
};

void CheckProxLinear(const Dimensions& dimensions, const Settings& settings) {
  const bool entries = dimensions.model == Model::kEntries;
  if (settings.loss == Loss::kRobust && !entries) {
    throw InputError("loss",
                     Text("The solver prox-linear takes the robust loss on entries only. On ",
                          ModelName(dimensions.model), " measurements use its l1 loss, or auto or risro."));
  }
  const std::string term = FindOption<std::string>(settings, "proximal_term").value_or("squared");
  if (term != "squared" && term != SuitableTerm(entries, settings.loss)) {
    throw InputError("options.proximal_term", Text("The proximal term ", term, " is for entries with the ",
                                                   term == "completion" ? "l2" : "l1", " loss."));
  }
}

// ADMM holds about this many vectors of measurements.
double ProxLinearMemory(const Dimensions& dimensions, const Settings& /*settings*/) {
  return 16.0 * sizeof(double) * static_cast<double>(dimensions.count);
}

}  // namespace

MethodEntry ProxLinearEntry() {
  SolverInfo info = CompositeInfo(
      "prox-linear", "Minimises a convex model of the unsquared loss at each step, converging quadratically",
      {ChoiceOption("proximal_term", std::nullopt, {"squared", "completion", "row_sum"},
                    "The penalty on the step; if unset, completion for entries with the l2 loss, row_sum for "
                    "entries with the l1 loss, and otherwise squared"),
       RealOption("proximal_weight", 1, kTinyOption, kNoBound,
                  "The weight of the squared term, relative to the loss's curvature"),
       RealOption("epsilon", 0.01, 0, 1, "The accuracy parameter of the completion term"),
       RealOption("gamma", 10, kTinyOption, kNoBound, "The step parameter of the row_sum term"),
       RealOption(
           "column_bound", std::nullopt, 0, kNoBound,
           "Under the robust loss, a bound on the l1 norm of each column of the sparse part; if unset, each "
           "column's is estimated"),
       RealOption("admm_tolerance", 1e-3, 0, 0.5,
                  "ADMM stops at this relative residual, divided by the iteration's number"),
       CountOption("admm_iterations", 500, 1, "The most ADMM iterations for one subproblem")});
  info.losses.push_back(Loss::kRobust);
  info.default_max_iterations = 200;
  return {.info = std::move(info),
          .create = Create<ProxLinear>,
          .check = CheckProxLinear,
          .extra_memory = ProxLinearMemory};
}

}  // namespace lowrank
