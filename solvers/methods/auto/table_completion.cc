#include "solvers/methods/auto/table_completion.h"

#include <algorithm>
#include <limits>
#include <optional>
#include <utility>

#include "solvers/core/totals.h"
#include "solvers/methods/auto/best_fit.h"
#include "solvers/methods/auto/completion.h"
#include "solvers/methods/auto/exactness.h"
#include "solvers/tables/model_search.h"

namespace lowrank {
namespace {

// In rough nanoseconds of one core: what a step of variable projection may cost, and a whole search.
constexpr double kMostFitStep = 1e8;
constexpr double kFitBudget = 2e10;
constexpr double kMostRescueStep = 1.5e6;
constexpr double kRescueBudget = 4e8;  // of which a rank may have half of what is left

// The engine is cut short after this many steps, to leave iterations for what follows; sooner if that is
// variable projection at a known rank, which does the same work better.
constexpr int kMostEngineSteps = 600;
constexpr int kMostEngineStepsBeforeFit = 60;

class TableCompletion final : public Method {
 public:
  explicit TableCompletion(Task task)
      : problem_(task.problem),
        settings_(task.settings),
        context_(task.context),
        count_(problem_.op->total_size()),
        y_norm_(Norm(*problem_.op, problem_.y)),
        steps_(task.iterations_done) {
    if (tables::IsModelSearchState(task.state)) {
      method_ = tables::NewModelSearch(task, 0);
    } else if (IsBestFitState(task.state) && task.start) {
      method_ = NewBestFit(task, settings_.rank.value_or(task.start->rank()), kFitBudget);
    }
    if (method_) return;
    stage_ = Stage::kEngine;
    if (task.start) fit_.estimate = *task.start;
    method_ = NewCompletion(std::move(task));
  }

  Iterate Step() override {
    ++steps_;
    if (stage_ == Stage::kEngine) return StepEngine();
    return stage_ == Stage::kRescue ? StepRescue() : method_->Step();
  }

  // Every stage bounds itself.
  [[nodiscard]] int patience() const override { return settings_.max_iterations.value_or(1); }

  [[nodiscard]] Figures State() const override { return method_->State(); }

  void Conclude(LowRank& estimate, Solution& solution) override {
    method_->Conclude(estimate, solution);
    if (forgone_) solution.warnings.push_back(*forgone_);
  }

 private:
  enum class Stage : std::uint8_t { kEngine, kRescue, kLast };

  [[nodiscard]] bool sharded() const { return context_.shards.many(); }
  [[nodiscard]] bool predicts() const { return settings_.goal == Goal::kPredict; }
  [[nodiscard]] bool HasHoles() const { return count_ < problem_.geometry().rows * problem_.geometry().cols; }

  [[nodiscard]] Task NextTask(std::optional<LowRank> start) const {
    return {problem_, settings_, context_, std::move(start), steps_};
  }

  Iterate StepEngine() {
    Iterate iterate = method_->Step();
    const bool ended = HasEnded(iterate);
    if (!ended && !IsOverdue(iterate)) {
      // Only a step that might end the run, and whose length the engine does not give, needs its predecessor.
      if (iterate.may_converge) fit_.estimate = iterate.estimate;
      return iterate;
    }
    exact_ = IsExactFit(problem_, iterate, settings_.tolerance);
    if (exact_ && (ended ? !MayHaveSpareComponents(iterate.estimate.rank()) : predicts())) return iterate;
    fit_ = std::move(iterate);
    if (predicts()) return ended ? TryRescueAt(1) : SearchModels(std::numeric_limits<double>::infinity());
    const Index rank = settings_.rank.value_or(fit_.estimate.rank());
    const bool fitted = fit_.residual_norm <= settings_.tolerance * y_norm_;
    if (fitted || !SuitsBestFit(rank)) return HandOver(nullptr);
    return sharded() ? ForgoRestarts() : HandOver(NewBestFit(NextTask(fit_.estimate), rank, kFitBudget));
  }

  // Whether the loop would stop at this iterate.
  bool HasEnded(Iterate& iterate) const {
    if (iterate.verdict) return true;
    if (!iterate.may_converge) return false;
    if (iterate.residual_norm <= settings_.tolerance * y_norm_) return true;
    if (!iterate.step_norm && fit_.estimate.rank() > 0) {
      iterate.step_norm = problem_.geometry().Distance(context_.team, iterate.estimate, fit_.estimate);
    }
    return iterate.step_norm && *iterate.step_norm <= settings_.tolerance * iterate.estimate.s.norm();
  }

  [[nodiscard]] bool IsOverdue(const Iterate& iterate) const {
    if (steps_ >= kMostEngineSteps) return true;
    if (predicts()) return IsChasingNoise(iterate);
    return steps_ == kMostEngineStepsBeforeFit && settings_.rank && SuitsBestFit(*settings_.rank);
  }

  // A real table's spectrum never ends, so the engine would grow until it could fit anything, and then search
  // among such fits. Exact data needs this many components of so few entries only if it is very sparse.
  [[nodiscard]] bool IsChasingNoise(const Iterate& iterate) const {
    constexpr Index kManyComponents = 10;
    constexpr int kManySteps = 80;
    const Geometry& geometry = problem_.geometry();
    const Index rank = iterate.estimate.rank();
    const auto entries = static_cast<double>(count_);
    if (rank < kManyComponents || iterate.residual_norm < 1e-4 * y_norm_) return false;
    const double freedom = geometry.DegreesOfFreedom(rank);
    if (4 * count_ < geometry.rows * geometry.cols) return entries < 0.9 * freedom;
    return steps_ >= kManySteps || entries < (settings_.rank ? 1 : 1.4) * freedom;
  }

  [[nodiscard]] bool SuitsBestFit(Index rank) const {
    return rank > 0 && HasHoles() && SpareEntries(problem_, rank) > 0 &&
           BestFitStepCost(problem_, rank) <= kMostFitStep;
  }

  [[nodiscard]] double Oversampling(Index rank) const {
    return static_cast<double>(count_) / problem_.geometry().DegreesOfFreedom(rank);
  }

  // Extra components can fit the entries of a band exactly and ruin its holes.
  [[nodiscard]] bool MayHaveSpareComponents(Index rank) const {
    return predicts() && settings_.rank != rank && Oversampling(rank) < 2;
  }

  // On a small, sparse problem the engine may have been caught in a false minimum, or left it by adding
  // components. So each rank is searched for an exact fit, from the lowest.
  Iterate TryRescueAt(Index rank) {
    const Geometry& geometry = problem_.geometry();
    const Index reached = std::max<Index>(fit_.estimate.rank(), 1);
    const bool sparse = 5 * count_ < 3 * geometry.rows * geometry.cols && Oversampling(reached) < 4;
    const Index most =
        exact_ ? reached - 1 : std::min<Index>(settings_.rank.value_or(reached + 2), geometry.max_rank());
    rescue_rank_ = rank;
    rescue_.reset();
    if (sparse && rank <= most && SuitsBestFit(rank) &&
        BestFitStepCost(problem_, rank) <= std::min(kMostRescueStep, rescue_budget_ / 100)) {
      if (sharded()) return exact_ ? ForgoRestarts() : ForgoModels();
      stage_ = Stage::kRescue;
      rescue_ = NewBestFit(NextTask(std::nullopt), rank, rescue_budget_ / 2);
      return Paused();
    }
    if (exact_) return HandOver(nullptr);
    // Cross-validation by formula is no guide to a fit that leaves hardly any entries spare.
    return SearchModels(Oversampling(reached) > 1.2 ? CrossValidatedError(problem_, fit_.estimate)
                                                    : std::numeric_limits<double>::infinity());
  }

  Iterate SearchModels(double least_squares_error) {
    if (sharded()) return ForgoModels();
    return HandOver(tables::NewModelSearch(NextTask(fit_.estimate), least_squares_error));
  }

  // Both searches need all the entries in one place.
  Iterate ForgoModels() {
    forgone_ = {
        "SHARDED_NO_MODEL",
        "The entries are not exactly of low rank. One process would go on to choose a statistical model, "
        "which usually predicts better and has calibrated standard errors, but that cannot be sharded. "
        "This is the shrunken least-squares fit."};
    return HandOver(nullptr);
  }

  Iterate ForgoRestarts() {
    forgone_ = {"SHARDED_ONE_START",
                "On a problem this small, one process would try further starts in case this fit is a false "
                "minimum, but that search cannot be sharded."};
    return HandOver(nullptr);
  }

  Iterate StepRescue() {
    Iterate iterate = rescue_->Step();
    rescue_budget_ -= iterate.inner_iterations * BestFitStepCost(problem_, rescue_rank_);
    if (!iterate.verdict) return Paused();
    if (!IsExactFit(problem_, iterate, settings_.tolerance)) return TryRescueAt(rescue_rank_ + 1);
    method_ = std::move(rescue_);
    return iterate;
  }

  // With nothing to follow, the engine's fit stands, and it carries on if it had not ended.
  Iterate HandOver(std::unique_ptr<Method> next) {
    stage_ = Stage::kLast;
    if (!next) return fit_;
    method_ = std::move(next);
    return Paused();
  }

  // The engine's fit, as an iterate that does not end the run.
  [[nodiscard]] Iterate Paused() const {
    Iterate iterate = fit_;
    iterate.may_converge = false;
    iterate.verdict.reset();
    iterate.step_norm.reset();
    return iterate;
  }

  const Problem& problem_;
  const Settings& settings_;
  Context& context_;
  const Index count_;
  const double y_norm_;
  int steps_;
  Stage stage_ = Stage::kLast;
  std::unique_ptr<Method> method_;
  Iterate fit_;  // the engine's
  bool exact_ = false;
  std::unique_ptr<Method> rescue_;
  Index rescue_rank_ = 0;
  double rescue_budget_ = kRescueBudget;
  std::optional<Warning> forgone_;
};

}  // namespace

std::unique_ptr<Method> NewTableCompletion(Task task) {
  return std::make_unique<TableCompletion>(std::move(task));
}

double TableCompletionMemory(const Dimensions& dimensions, const Settings& settings) {
  // The entries by row, a fit's own copy in both orders, and a sparse matrix in both orders.
  constexpr double kBytesPerEntry = 12 + 24 + 16;
  constexpr double kBytesPerLine = 3 * 66 * sizeof(double);  // features, and what they are made from
  // Dense work is done only on tables so small that this many copies of them stay under a gigabyte.
  constexpr double kDenseCopies = 20;
  constexpr double kMostDenseCells = 5e6;
  const auto rows = static_cast<double>(dimensions.rows);
  const auto cols = static_cast<double>(dimensions.cols);
  if (settings.goal == Goal::kFit) {
    const double unknowns = std::min(std::min(rows, cols) * settings.rank.value_or(32), 2500.0);
    return 6 * sizeof(double) * unknowns * unknowns;
  }
  const auto count = static_cast<double>(dimensions.count);
  // By then the engine has freed its lines' blocks and the vectors of its steps, which are counted already.
  const double rank = settings.rank.value_or(1);
  const double freed = sizeof(double) * (rank * std::min(rank, 64.0) + 8 * (rank + 4));
  return kBytesPerEntry * count + std::max(kBytesPerLine - freed, 0.0) * std::min(rows + cols, 2 * count) +
         kDenseCopies * sizeof(double) * std::min({rows * cols, kMostDenseCells, 20 * count});
}

}  // namespace lowrank
