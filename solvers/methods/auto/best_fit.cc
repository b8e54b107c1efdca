#include "solvers/methods/auto/best_fit.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <optional>
#include <random>
#include <utility>

#include "solvers/core/text.h"
#include "solvers/linalg/low_rank.h"
#include "solvers/methods/auto/exactness.h"
#include "solvers/methods/auto/variable_projection.h"

namespace lowrank {
namespace {

constexpr int kLanes = 2;  // starts that run side by side; fixed, so the answer is free of the thread count
constexpr int kStepsPerIteration = 10;
constexpr int kMostSteps = 300;  // of one start
constexpr int kMostStarts = 40;
// Two starts must agree on the least residual, and three if a step costs fewer nanoseconds than this.
constexpr double kCheapStep = 1e7;
constexpr double kSameMinimum = 1e-7;  // relative, in the squared residual

bool IsWide(const Geometry& geometry) { return geometry.rows < geometry.cols; }

class BestFit final : public Method {
 public:
  BestFit(Task task, Index rank, double budget)
      : problem_(task.problem),
        context_(task.context),
        seed_(task.settings.seed),
        rank_(rank),
        wide_(IsWide(problem_.geometry())),
        lines_(tables::RowsOf(problem_.pattern(), problem_.y)),
        step_cost_(BestFitStepCost(problem_, rank)),
        steps_left_(budget / step_cost_),
        exact_squares_(std::pow(std::max(task.settings.tolerance / 100, 1e-15) * problem_.y.norm(), 2)),
        iterations_(task.iterations_done) {
    if (wide_) lines_ = Transposed(lines_);
    best_ = Truncated(task.start.value_or(problem_.geometry().Zero()), rank);
    Vector residual;
    best_squares_ = std::pow(problem_.Residual(best_, residual), 2);
    if (IsBestFitState(task.state)) started_ = ended_ = static_cast<int>(task.state.at("starts_ended"));
    if (best_.rank() < rank) return;
    lanes_[0].emplace(context_.team, lines_, wide_ ? best_.u : best_.v);
    ++started_;
  }

  Iterate Step() override {
    for (std::optional<VariableProjection>& lane : lanes_) {
      if (!lane && started_ < kMostStarts) lane.emplace(context_.team, lines_, RandomStart());
    }
    std::array<bool, kLanes> goes_on{};
    std::array<int, kLanes> steps{};
    context_.team.Run(kLanes, [&](int k) {
      if (!lanes_[k]) return;
      do {
        goes_on[k] =
            lanes_[k]->Step() && lanes_[k]->steps() < kMostSteps && lanes_[k]->squares() > exact_squares_;
      } while (++steps[k] < kStepsPerIteration && goes_on[k]);
    });
    for (int k = 0; k < kLanes; ++k) {
      if (lanes_[k]) Review(lanes_[k], goes_on[k]);
    }
    const int taken = steps[0] + steps[1];
    steps_left_ -= taken;
    context_.passes += 2 * taken;
    return Report(taken);
  }

  [[nodiscard]] Figures State() const override { return {{"starts_ended", ended_}}; }

  void Conclude(LowRank& estimate, Solution& solution) override {
    solution.explanation = Text("Damped variable projection at rank ", estimate.rank(), " kept the best of ",
                                Counted(started_, "start"), ", as sparse patterns can have false minima.");
  }

 private:
  Matrix RandomStart() {
    Random random(Random(seed_)() + ++started_);
    std::normal_distribution<double> normal;
    Matrix start(lines_.length, rank_);
    std::generate_n(start.data(), start.size(), [&] { return normal(random); });
    return lines_.CrossingCounts().cwiseMin(1).asDiagonal() * start;
  }

  void Review(std::optional<VariableProjection>& lane, bool goes_on) {
    const double squares = lane->squares();
    if (squares < best_squares_) {
      best_ = wide_ ? SvdOfProduct(context_.team, lane->basis(), lane->coefficients())
                    : SvdOfProduct(context_.team, lane->coefficients(), lane->basis());
      best_squares_ = squares;
    }
    if (goes_on) return;
    if (squares < (1 - kSameMinimum) * least_end_) agreeing_ = 0;
    least_end_ = std::min(least_end_, squares);
    if (squares <= (1 + kSameMinimum) * least_end_) ++agreeing_;
    ++ended_;
    lane.reset();
  }

  Iterate Report(int steps) {
    // What is reported only ever improves, so the latest iterate is the best.
    Iterate iterate{.estimate = best_,
                    .residual_norm = std::sqrt(best_squares_),
                    .inner_iterations = steps,
                    .merit = -static_cast<double>(++iterations_),
                    .figures = {{"starts", ended_}},
                    .may_converge = false};
    const bool settled = least_end_ <= (1 + kSameMinimum) * best_squares_;
    if (least_end_ <= std::max(exact_squares_, 1e-26 * problem_.y.squaredNorm())) {
      iterate.may_converge = true;
      iterate.detail = "The fit is exact.";
    } else if (settled && agreeing_ >= (step_cost_ < kCheapStep ? 3 : 2)) {
      iterate.detail = Text(agreeing_, " of ", ended_, " starts ended at this residual, and none lower.");
    } else if (steps_left_ <= 0 || (started_ >= kMostStarts && !lanes_[0] && !lanes_[1])) {
      iterate.detail = Text("This is the least residual from ", Counted(started_, "start"), ".");
    }
    if (!iterate.detail.empty()) iterate.verdict = Termination::kStationary;
    return iterate;
  }

  const Problem& problem_;
  Context& context_;
  const std::uint64_t seed_;
  const Index rank_;
  const bool wide_;
  tables::Lines lines_;  // of the long side
  const double step_cost_;
  double steps_left_;
  const double exact_squares_;
  int iterations_;

  std::array<std::optional<VariableProjection>, kLanes> lanes_;
  int started_ = 0;
  int ended_ = 0;
  int agreeing_ = 0;  // starts that ended at least_end_
  double least_end_ = std::numeric_limits<double>::infinity();
  LowRank best_;
  double best_squares_ = 0;
};

}  // namespace

double BestFitStepCost(const Problem& problem, Index rank) {
  return VariableProjection::Cost(CountsOfLongSide(problem), problem.geometry().max_rank(), rank);
}

std::unique_ptr<Method> NewBestFit(Task task, Index rank, double budget) {
  return std::make_unique<BestFit>(std::move(task), rank, budget);
}

bool IsBestFitState(const Figures& state) { return state.contains("starts_ended"); }

}  // namespace lowrank
