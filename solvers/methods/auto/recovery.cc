#include "solvers/methods/auto/recovery.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>
#include <vector>

#include "solvers/core/outliers.h"
#include "solvers/core/text.h"

#include "solvers/linalg/low_rank.h"
#include "solvers/methods/auto/descent.h"

namespace lowrank {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

// A deviation this far below the data is rounding.
constexpr double kRounding = 1e-14;

// Components are added until that has failed to pay this many times running.
constexpr int kMostMisses = 2;

// A deviation above this share of the data's may be that of a false minimum.
constexpr double kPoorFit = 0.1;

constexpr Index kMostFaint = 16;

// A fit has settled when a step lowers the logarithm of the squared deviation by less than this: if the rank
// is about to grow anyway, and if it is to be compared with another.
constexpr double kEagerFall = 0.2;
constexpr double kFinalFall = 0.02;

// No stage of the search takes more steps than this.
constexpr int kMostStepsAtRank = 100;
constexpr int kMostExactSteps = 20;

enum class Stage : std::uint8_t { kGrowing, kPruning, kPolishing };

class Recovery final : public Method {
 public:
  explicit Recovery(Task task)
      : problem_(task.problem),
        op_(*problem_.op),
        settings_(task.settings),
        count_(static_cast<double>(op_.total_size())),
        robust_(settings_.loss != Loss::kL2),
        rank_fixed_(settings_.goal == Goal::kFit && settings_.rank),
        supported_(std::max<Index>(
            op_.geometry().IdentifiableRank(static_cast<Index>(count_ / (robust_ ? 1.5 : 1.02))), 1)),
        cap_(Cap()),
        descent_(robust_ ? NewDenseSplit(problem_) : nullptr),
        warm_(task.start.has_value()) {
    if (!descent_) descent_ = NewGaussNewton(problem_);
    descent_->Begin(op_.geometry().Zero(), {SearchAim().penalty}, 0);
    if (now().deviation > 0) reference_ = now().deviation;
    LowRank start = task.start.value_or(op_.geometry().Zero());
    const double largest = start.rank() > 0 ? start.s(0) : 0;
    start = Truncated(start, std::min<Index>((start.s.array() > 1e-15 * largest).count(), cap_));
    if (task.state["polishing"] > 0 && start.rank() > 0) {
      Polish(std::move(start), task.state["scale"]);
    } else if (start.rank() > 0 || SearchAim().on_amplitudes) {
      descent_->Begin(std::move(start), SearchAim(), 0);
    }
    settled_ = rank() == 0;
  }

  Iterate Step() override {
    double before = 0;
    Stride stride;
    for (bool skipped = true; skipped;) {
      if (settled_) Turn();
      before = now().deviation;
      // A step that would only confirm that it is time to grow is not worth its sweep.
      const double worthwhile = IsEager() && steps_at_rank_ > 0 && !robust_ ? kEagerFall : 0;
      if (rank() > 0) stride = descent_->Step(stage_ == Stage::kPolishing ? 0 : Enough(), worthwhile);
      settled_ = skipped = stride.promise < worthwhile && !IsExact();
    }
    ++steps_at_rank_;
    ++steps_;
    Iterate iterate = Report(stride);
    if (rank() == 0) {
      iterate.verdict = Termination::kStationary;
      iterate.detail = "No component lowers the objective.";
    } else if (robust_ && IsFinishedExactly() && NextStep(stride, before) <= settings_.tolerance) {
      iterate.verdict = Termination::kResidualTolerance;
      iterate.detail = Text("The relative residual without the outliers, ", now().deviation / reference_,
                            ", is within the tolerance ", settings_.tolerance, ".");
    } else if (stage_ == Stage::kPolishing || IsFinishedExactly()) {
      JudgeLastStage(stride, iterate);
      // A line beyond saving wanders for as long as its scale may rise.
      settled_ = stage_ != Stage::kPolishing && ++exact_steps_ > kMostExactSteps;
    } else {
      iterate.may_converge = false;
      settled_ = !stride.moved || IsExact() || HasSettled(2 * std::log(before / now().deviation));
    }
    return iterate;
  }

  [[nodiscard]] int patience() const override { return 4 * kMostStepsAtRank; }

  [[nodiscard]] Figures State() const override {
    return {{"polishing", stage_ == Stage::kPolishing ? 1 : 0}, {"scale", now().scale}};
  }

  void Conclude(LowRank& estimate, Solution& solution) override {
    estimate = Truncated(estimate, cap_);
    solution.explanation = Text(ExplainMethod(), " ", ExplainRank(estimate.rank()));
    if (robust_) RecordOutliers(problem_, estimate, solution);
    if (stage_ == Stage::kPolishing && !IsExact() && std::isfinite(best_score_)) WarnOfPoorFit(solution);
  }

 private:
  [[nodiscard]] const Standing& now() const { return descent_->standing(); }
  [[nodiscard]] Index rank() const { return now().x.rank(); }

  [[nodiscard]] Index Cap() const {
    if (rank_fixed_) return *settings_.rank;
    if (settings_.rank) return std::min<Index>(*settings_.rank, supported_);
    return problem_.usual_rank > 0 ? problem_.usual_rank : supported_;
  }

  [[nodiscard]] Aim SearchAim() const {
    return {robust_ ? Penalty::kCauchy : Penalty::kSquare, op_.trace_gain() > 0};
  }

  [[nodiscard]] double Enough() const { return std::max(settings_.tolerance, kRounding) * reference_; }

  [[nodiscard]] bool IsExact() const {
    return (robust_ ? now().deviation : now().residual_norm / std::sqrt(count_)) <= Enough();
  }

  // A component confined to one line of a table, or to a few cells, is made of outliers.
  [[nodiscard]] bool HoldsOutliers(Index j) const {
    if (!robust_ || !problem_.pattern || rank_fixed_ || op_.geometry().max_rank() < 20) return false;
    const double rows = 1 / now().x.u.col(j).array().square().square().sum();
    const double cols = 1 / now().x.v.col(j).array().square().square().sum();
    return std::min(rows, cols) < 1.2 || rows * cols < count_ / 1000;
  }

  // An exact fit at too high a rank leaves components no larger than its residual, or made of outliers.
  [[nodiscard]] std::vector<Index> NeededComponents() const {
    const double negligible = 30 * now().deviation * std::sqrt(count_ / op_.gain());
    std::vector<Index> needed;
    for (Index j = 0; j < rank() && std::ssize(needed) < cap_; ++j) {
      if (trimmed_ || (now().x.s(j) > negligible && !HoldsOutliers(j))) needed.push_back(j);
    }
    return needed.empty() ? std::vector<Index>{0} : needed;
  }

  [[nodiscard]] Index NeededRank() const { return std::ssize(NeededComponents()); }

  // A fit to most of the measurements need not be the least sum of magnitudes.
  [[nodiscard]] bool WantsL1() const { return settings_.loss == Loss::kL1 && settings_.goal == Goal::kFit; }

  [[nodiscard]] bool IsFinishedExactly() const { return IsExact() && NeededRank() == rank() && !WantsL1(); }

  // A cautious forecast of the next relative step. The deviation alone says nothing of a few lagging lines.
  [[nodiscard]] double NextStep(const Stride& stride, double deviation_before) const {
    return std::max(now().deviation / deviation_before, 0.05) * stride.length / now().x.s.norm();
  }

  // The share of the measurements beyond the degrees of freedom at rank k.
  [[nodiscard]] double Spare(Index k) const {
    return std::max(1 - op_.geometry().DegreesOfFreedom(k) / count_, 1e-3);
  }

  // What one more component would take off the logarithm of the squared deviation, were it all noise.
  [[nodiscard]] double NoiseGain() const { return Complexity(rank() + 1) - Complexity(rank()); }

  // Generalised cross-validation, with the exponent that the largest singular value of noise calls for.
  [[nodiscard]] double Complexity(Index k) const {
    const Geometry& geometry = op_.geometry();
    const double edge = NoiseEdge(op_);
    double exponent = 1.25 * edge * edge * op_.gain() / static_cast<double>(geometry.stacked_rows());
    if (geometry.psd && problem_.pattern) exponent *= 2;  // a mirrored cell brings no news

    // A quantile is noisier than a mean, and only the residuals below it are fitted in earnest.
    const double uncertainty = robust_ ? 4 * static_cast<double>(k) / std::sqrt(count_) : 0;
    return uncertainty - exponent * (robust_ ? 1.5 : 1) * std::log(Spare(k));
  }

  // Zero for a fit that is no better than none.
  [[nodiscard]] double Score() const {
    return 2 * std::log(std::max(now().deviation, Enough()) / reference_) + Complexity(rank());
  }

  // Whether the rank will grow whatever more steps at this one would show.
  [[nodiscard]] bool IsEager() const {
    return stage_ == Stage::kGrowing && rank() < cap_ && (rank_fixed_ || Score() < best_score_);
  }

  [[nodiscard]] bool HasSettled(double fall) const {
    if (steps_at_rank_ >= kMostStepsAtRank) return true;

    return std::abs(fall) < (IsEager() ? kEagerFall : std::min(kFinalFall, NoiseGain() / 10));
  }

  // Decides what follows a fit that has settled.
  void Turn() {
    settled_ = false;
    steps_at_rank_ = 0;
    if (rank() == 0) return Grow();
    if (rank() > cap_ || (IsExact() && NeededRank() < rank())) {
      const LowRank& x = now().x;
      const std::vector<Index> needed = NeededComponents();
      LowRank kept = IsExact() ? LowRank{x.u(Eigen::all, needed), x.s(needed), x.v(Eigen::all, needed)}
                               : Truncated(x, cap_);
      trimmed_ = IsExact();
      if (rank() > cap_) stage_ = Stage::kPruning;
      return descent_->Begin(std::move(kept), SearchAim(), 0);
    }
    if (stage_ == Stage::kGrowing && HasEndlessTail()) {
      endless_ = true;
      return Polish(Truncated(now().x, std::max<Index>(rank() - FaintComponents(), 1)), 0);
    }
    const double gain = best_score_ - Score();
    const bool better = rank_fixed_ && rank() != best_.rank() ? rank() > best_.rank() : gain > 0;
    const bool progressed = better && (rank() > best_.rank() || gain > NoiseGain());
    if (better) {
      best_ = now().x;
      best_score_ = Score();
      best_deviation_ = now().deviation;
    }
    if (stage_ == Stage::kGrowing) {
      misses_ = progressed ? 0 : misses_ + 1;
      if (misses_ < kMostMisses && !IsExact() && rank() < GrowthLimit()) return Grow();
      if (rank_fixed_ && rank() < cap_ && !IsExact()) return Force();
    }
    const bool first = std::exchange(stage_, Stage::kPruning) == Stage::kGrowing;
    if ((first || better) && HasDoubtfulComponent()) {
      return descent_->Begin(Truncated(best_, best_.rank() - 1), SearchAim(), 0);
    }
    Polish(best_, 0);
  }

  // Those that are slight beside the first, and weaker than the outliers' own patterns.
  [[nodiscard]] Index FaintComponents() const {
    const double from_outliers = now().residual_norm / std::sqrt(count_) * NoiseEdge(op_);
    return (now().x.s.array() < std::min(from_outliers, 0.02 * now().x.s(0))).count();
  }

  // Real data, such as video, may hold ever fainter components and never reach a floor of noise. Fitting them
  // all would absorb the outliers too.
  [[nodiscard]] bool HasEndlessTail() const {
    return robust_ && !settings_.rank && FaintComponents() >= kMostFaint &&
           now().deviation > best_deviation_ / 2 && rank() > best_.rank() && Score() < best_score_ &&
           !IsExact();
  }

  // A poor fit at the cap may be a false minimum, which one more component opens a way out of.
  [[nodiscard]] Index GrowthLimit() const {
    const bool poor = now().deviation > kPoorFit * reference_;
    return poor && cap_ < supported_ ? cap_ + 1 : cap_;
  }

  void Grow() {
    const Index room = std::max<Index>(cap_ - rank(), 1);
    const Index batch = settings_.rank ? 16 : 8;
    const Index most = std::min(room, std::max(batch, rank()));
    const double prominence = descent_->Grow({1, most, robust_});
    // The residual plainly holds more, even if it takes several components to show.
    if (prominence > 1.25 && rank() > most_rank_ && !robust_) misses_ = 0;
    most_rank_ = std::max(most_rank_, rank());
  }

  // The ridge has extinguished components that the user's rank asks for.
  void Force() {
    Polish(now().x, 0);
    descent_->Grow({cap_ - rank(), cap_ - rank(), robust_});
  }

  [[nodiscard]] bool HasDoubtfulComponent() const {
    if (rank_fixed_ || best_.rank() < 2) return false;

    return best_.s(best_.rank() - 1) < 3 * best_deviation_ * NoiseEdge(op_) / Spare(best_.rank());
  }

  void Polish(LowRank x, double scale) {
    stage_ = Stage::kPolishing;
    const bool l1 = settings_.loss == Loss::kL1;
    // From an exact fit, the penalty must be blunt enough to move if that fit is not the minimiser.
    if (l1 && scale == 0 && best_deviation_ < 1e-6 * reference_) scale = 1e-6 * reference_;
    if (l1) descent_ = NewGaussNewton(problem_);
    descent_->Begin(std::move(x),
                    {.penalty = l1 ? Penalty::kHuber : SearchAim().penalty,
                     .shrink = settings_.goal == Goal::kPredict && !l1,
                     .last = true},
                    scale);
  }

  void JudgeLastStage(const Stride& stride, Iterate& iterate) const {
    const bool l1 = stage_ == Stage::kPolishing && settings_.loss == Loss::kL1;
    // Noise leaves the minimiser off by this share of the objective; a thousandth of that distance is
    // nothing.
    const double uncertain = op_.geometry().DegreesOfFreedom(rank()) / count_;
    const double negligible = settings_.goal == Goal::kPredict ? 1e-6 * uncertain : 1e-14;
    const bool blunt = l1 && now().scale > std::max(Enough(), 1e-4 * now().deviation);
    iterate.may_converge = !blunt;
    if (stride.moved && (blunt || stride.promise > std::max(negligible, l1 ? 1e-8 : 0))) return;
    const bool stuck =
        !stride.moved && stride.promise > 1e-6 && now().deviation > 1e3 * kRounding * reference_;
    iterate.verdict = stuck ? Termination::kStalled : Termination::kStationary;
    iterate.detail = stuck ? "No step along the Gauss-Newton direction lowers the objective."
                           : Text("A further step promises to lower the objective by only ", stride.promise,
                                  " of its value.");
    if (!stride.moved) iterate.may_converge = !stuck && iterate.may_converge;
  }

  [[nodiscard]] Iterate Report(const Stride& stride) const {
    const Standing& standing = now();
    Iterate iterate{.estimate = standing.x,
                    .residual_norm = standing.residual_norm,
                    .gradient_norm = stride.gradient_norm,
                    .inner_iterations = stride.inner_iterations};
    if (!std::is_sorted(standing.x.s.begin(), standing.x.s.end(), std::greater<>())) {
      iterate.estimate = op_.geometry().Decompose(op_.context().team, op_.geometry().Balanced(standing.x));
    }
    if (settings_.loss == Loss::kL1) iterate.objective = standing.magnitudes * problem_.scale;
    if (settings_.loss == Loss::kRobust) iterate.objective = standing.loss * problem_.scale * problem_.scale;
    if (robust_) iterate.figures["noise"] = standing.deviation * problem_.scale;
    // Polishing only descends, from the best that the search found.
    iterate.merit = stage_ == Stage::kPolishing ? -1e6 - steps_ : rank() > cap_ ? kInfinity : Score();
    return iterate;
  }

  void WarnOfPoorFit(Solution& solution) const {
    if (best_score_ > 0 && !robust_) {
      solution.warnings.push_back(
          {"NO_STRUCTURE",
           "The fit is no better than one to pure noise would be: the measurements are "
           "too few or too noisy, or the matrix is not of low rank."});
    } else if (now().deviation > kPoorFit * reference_ && Spare(rank()) < 0.75) {
      solution.warnings.push_back(
          {"POOR_FIT", Text("The residual is ", 100 * now().deviation / reference_,
                            "% of the data. Unless the noise is that large, this is a false minimum, which "
                            "more measurements would remove.")});
    }
  }

  [[nodiscard]] std::string ExplainMethod() const {
    std::string text = Text("Damped Gauss-Newton from ", warm_ ? "the given start" : "a spectral start");
    if (op_.trace_gain() > 0) text += ", first on amplitudes, which have fewer false minima than intensities";
    if (robust_)
      text +=
          ", with Cauchy weights on the scale of the median residual, so that gross errors lose their pull";
    if (settings_.loss == Loss::kL1 && stage_ == Stage::kPolishing) text += ", and then on the l1 loss";
    return text + ".";
  }

  [[nodiscard]] std::string ExplainRank(Index found) const {
    if (found == 0) return "No component was found.";
    if (IsExact())
      return Text("Rank ", found, " fits ", robust_ ? "most of " : "", "the measurements exactly.");
    if (stage_ != Stage::kPolishing)
      return Text("The search for the rank was cut short, at rank ", found, ".");
    std::string reason = "further components gained no more than they would on noise";
    if (endless_) {
      reason = "further components never end, and are fainter than the patterns in the outliers";
    } else if (found == settings_.rank) {
      reason = "it is the rank asked for";
    } else if (found == problem_.usual_rank && !settings_.rank) {
      reason = "the measurements are of one image";
    } else if (found == supported_) {
      reason = "the measurements are too few for more";
    }

    const bool shrunk = settings_.goal == Goal::kPredict && settings_.loss != Loss::kL1;
    return Text("Rank ", found, ", as ", reason, ". The noise is about ",
                now().deviation * problem_.scale / std::sqrt(Spare(found)),
                shrunk ? ", and the components are shrunk to allow for it." : ".");
  }

  const Problem& problem_;
  const Operator& op_;
  const Settings& settings_;
  const double count_;
  const bool robust_;
  const bool rank_fixed_;
  const Index supported_;  // the highest rank that the measurements can determine
  const Index cap_;
  std::unique_ptr<Descent> descent_;
  double reference_ = 1;  // the deviation with no estimate at all
  const bool warm_;

  Stage stage_ = Stage::kGrowing;
  bool settled_ = false;
  bool trimmed_ = false;  // an exact fit has been cut down once
  bool endless_ = false;
  int steps_ = 0;
  int steps_at_rank_ = 0;
  int exact_steps_ = 0;
  int misses_ = 0;
  Index most_rank_ = 0;
  LowRank best_;
  double best_score_ = kInfinity;
  double best_deviation_ = kInfinity;
};

}  // namespace

std::unique_ptr<Method> NewRecovery(Task task) { return std::make_unique<Recovery>(std::move(task)); }

}  // namespace lowrank
