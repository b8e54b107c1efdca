// The engine for exact data as one model among the others. It wins where the noise is slight and entries
// scarce.
#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "solvers/linalg/dense.h"
#include "solvers/linalg/low_rank.h"
#include "solvers/methods/auto/completion.h"
#include "solvers/operators/entries.h"
#include "solvers/tables/learner.h"

namespace lowrank::tables {
namespace {

constexpr int kMostSteps = 200;

class LeastSquaresLearner final : public Learner {
 public:
  LeastSquaresLearner(Context& context, Lines rows, Index rank, Estimate start)
      : context_(context), rows_(std::move(rows)), rank_(rank), fit_(std::move(start)) {}

  // The error on held-out cells leaps about while the rank grows, so this runs to the end at once.
  bool Sweep() override {
    std::vector<std::int32_t> row;
    rows_.ForEach([&](Index line, Index, double) { row.push_back(static_cast<std::int32_t>(line)); });
    const Problem problem =
        Pose(Entries{rows_.size(), rows_.length, row, rows_.index, rows_.value}, context_);
    Settings settings;
    settings.rank = static_cast<int>(rank_);
    settings.max_iterations = kMostSteps;
    Task task{problem, settings, context_};
    if (fit_.left.cols() > 0) task.start = SvdOfProduct(context_.team, fit_.left, fit_.right);
    const std::unique_ptr<Method> method = NewCompletion(std::move(task));
    Iterate iterate = method->Step();
    for (int step = 1; step < kMostSteps && !iterate.verdict; ++step) iterate = method->Step();

    const LowRank& x = iterate.estimate;
    fit_ = {x.u, ScaledColumns(x.v, x.s)};
    const auto entries = static_cast<double>(rows_.entries());
    const double spare = std::max(entries - problem.geometry().DegreesOfFreedom(x.rank()), entries / 20);
    noise_ = std::pow(iterate.residual_norm, 2) / spare;
    return false;
  }

  [[nodiscard]] double Predict(Index row, Index col) const override { return fit_.At(row, col); }
  [[nodiscard]] Estimate estimate() const override { return fit_; }

  [[nodiscard]] Uncertainty uncertainty() const override {
    Uncertainty uncertainty{.rows = SpreadsOf(rows_.Counts()), .cols = SpreadsOf(rows_.CrossingCounts())};
    uncertainty.cols.noise *= noise_;
    return uncertainty;
  }

 private:
  // The error of a regression on random rows; what too few entries leave open keeps the data's own variance.
  [[nodiscard]] Spreads SpreadsOf(const Vector& counts) const {
    const auto rank = static_cast<double>(rank_);
    const double signal = fit_.right.squaredNorm() / static_cast<double>(rows_.size() * rows_.length);
    const Vector ones = Vector::Ones(counts.size());
    return {
        ones,
        noise_ * rank / (counts.array() - rank - 1).max(0.5) + signal * (1 - counts.array() / rank).max(0),
        ones};
  }

  Context& context_;
  const Lines rows_;
  const Index rank_;
  Estimate fit_;
  double noise_ = 0;
};

}  // namespace

std::unique_ptr<Learner> NewLeastSquares(Context& context, Lines rows, Index rank, const Estimate& start) {
  return std::make_unique<LeastSquaresLearner>(context, std::move(rows), rank, start);
}

}  // namespace lowrank::tables
