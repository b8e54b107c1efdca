#include "solvers/methods/auto/completion.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "solvers/core/text.h"
#include "solvers/core/totals.h"
#include "solvers/linalg/low_rank.h"
#include "solvers/methods/auto/completion_model.h"
#include "solvers/methods/auto/rank_growth.h"

namespace lowrank {
namespace {

// Rounding keeps the relative residual of an exact fit about here.
constexpr double kRoundingLevel = 2e-15;
// A larger rank must cut the estimated prediction error by this share to be worth having.
constexpr double kLeastGain = 0.01;

// Steps are told apart by the share of the residual's norm that they keep.
constexpr double kSlow = 0.9;        // above this, the rank has done what it can
constexpr double kFast = 0.5;        // below this, the fit is heading for exactness
constexpr double kQuadratic = 0.15;  // below this, it is limited by the inner solve alone

// With fewer entries than this for each degree of freedom, the iteration can settle in a false minimum.
constexpr double kScarce = 2.5;
// The strength of the ridge in each attempt to escape one; a different path rarely meets the same trap.
constexpr std::array kRidgeByAttempt = {0.7, 0.4, 1.0, 0.3, 0.7, 0.5, 0.2, 0.6};

// The most components added at once.
constexpr Index kWidestBlock = 32;
// How often in a row components that died may be replaced.
constexpr int kMostRegrowths = 12;

// Undamped steps allowed for crossing a curved valley.
constexpr int kLeaps = 8;

class Completion final : public Method {
 public:
  explicit Completion(Task task)
      : problem_(task.problem),
        settings_(task.settings),
        geometry_(task.problem.geometry()),
        stepper_(task.problem),
        y_norm_(Norm(*problem_.op, problem_.y)),
        exact_norm_(std::max(settings_.tolerance, kRoundingLevel) * y_norm_),
        cap_(settings_.rank ? *settings_.rank : LargestTestableRank()),
        searching_(!task.state.contains("rank_chosen")) {
    MoveTo(task.start ? Truncated(*task.start, cap_) : geometry_.Zero());
    DropComponentsBelow(0);
  }

  Iterate Step() override {
    const bool reshaped = Reshape();
    if (rank() == 0) return Report({}, Termination::kStalled, "The residual offers no direction to grow in.");
    const double residual_before = fit_.residual_norm;
    const double smallest_before = fit_.x.s(rank() - 1);
    if (!reshaped && InCurvedValley()) leaps_ = kLeaps;
    const StepOutcome outcome = leaps_ > 0 ? Leap() : stepper_.Take(fit_, Ridge(), Limits(reshaped));
    kept_ = residual_before > 0 ? fit_.residual_norm / residual_before : 0;
    const bool pruned =
        IsExact() ? PruneExactFit() : PruneDying(reshaped ? 0 : smallest_before) || PruneHiding();

    const double gain = outcome.before - outcome.after;
    const double negligible = settings_.goal == Goal::kFit ? 0 : NoiseVariance(problem_, fit_) / 100;
    const bool at_rest = !searching_ && gain <= negligible;
    // The ridge may have crushed components that a plain fit wants.
    const bool regrown = at_rest && MustReachCap() && !IsExact() && Grow();
    if (fit_.residual_norm <= kRoundingLevel * y_norm_) {
      return Report(outcome, Termination::kStationary, "The residual is down to rounding error.");
    }
    if (at_rest && !regrown) {
      return Report(outcome, Termination::kStationary, "Further steps would not improve the fit.");
    }
    Iterate iterate = Report(outcome, std::nullopt, "");
    if (!reshaped && !pruned && !regrown) iterate.step_norm = outcome.step_norm;
    return iterate;
  }

  // The search bounds its own detours.
  [[nodiscard]] int patience() const override { return settings_.max_iterations.value_or(1); }

  [[nodiscard]] Figures State() const override {
    return searching_ ? Figures() : Figures{{"rank_chosen", 1}};
  }

  void Conclude(LowRank& estimate, Solution& solution) override {
    std::string& text = solution.explanation;
    text = Text("Damped Gauss-Newton on the entries reached rank ", estimate.rank());
    if (IsExact()) {
      text += ", which fits them exactly.";
    } else if (searching_) {
      text += " before it was stopped.";
    } else {
      text += MustReachCap() ? "." : ", which generalised cross-validation prefers.";
      text += Text(" The fit is not exact: the noise is about ", Noise(), " an entry.");
    }
    if (attempt_ > 0) text += Text(" It backed up ", Counted(attempt_, "time"), " to try another path.");
  }

 private:
  struct Candidate {
    LowRank x;
    double score;
  };

  [[nodiscard]] Index rank() const { return fit_.x.rank(); }
  // The error exceeds the residual the more, the fewer entries there are to spare.
  [[nodiscard]] double TargetNorm() const {
    const double spare =
        static_cast<double>(problem_.op->total_size()) / geometry_.DegreesOfFreedom(rank()) - 1;
    return std::max(exact_norm_ * std::clamp(std::pow(spare / 2, 3), 1e-3, 1.0), kRoundingLevel * y_norm_);
  }

  // Within the tolerance, and either at the target or unable to approach it.
  [[nodiscard]] bool IsExact() const {
    return fit_.residual_norm <= TargetNorm() || (fit_.residual_norm <= exact_norm_ && leapt_ && leaps_ == 0);
  }
  [[nodiscard]] bool MustReachCap() const { return settings_.goal == Goal::kFit && settings_.rank; }
  [[nodiscard]] double Noise() const { return std::sqrt(NoiseVariance(problem_, fit_)) * problem_.scale; }

  // The size of an error in the matrix that would leave this residual.
  [[nodiscard]] double ErrorScale() const { return fit_.residual_norm / std::sqrt(problem_.op->gain()); }

  [[nodiscard]] double Score() const {
    return MustReachCap() ? fit_.residual_norm * fit_.residual_norm : PredictionError(problem_, fit_);
  }

  // Beyond it, any values at all could be fitted exactly.
  [[nodiscard]] Index LargestTestableRank() const {
    const bool complete = problem_.op->total_size() == geometry_.rows * geometry_.cols;
    return std::max<Index>(geometry_.IdentifiableRank(problem_.op->total_size() - (complete ? 0 : 1)), 1);
  }

  [[nodiscard]] Iterate Report(const StepOutcome& outcome, std::optional<Termination> verdict,
                               const char* detail) const {
    return {.estimate = fit_.x,
            .residual_norm = fit_.residual_norm,
            .gradient_norm = outcome.gradient_norm,
            .inner_iterations = outcome.inner_iterations,
            .merit = Score(),
            .figures = {{"noise", Noise()}},
            .may_converge = !searching_ || IsExact(),
            .verdict = verdict,
            .detail = detail};
  }

  // Changes the components if it is time to, and leaves the stepper linearised. Returns whether it did.
  bool Reshape() {
    const bool slow = rank() == 0 || (kept_ > kSlow && leaps_ == 0 && !InCurvedValley());
    if (!slow) slow_run_.clear();
    if (rank() > 0 && !(searching_ && slow)) {
      // A residual with little left in the tangent space needs a new component, and waiting would waste a
      // step.
      const double gradient = Linearise();
      const double tangent_share = std::pow(gradient / fit_.residual_norm, 2) / problem_.op->gain();
      const bool spent = tangent_share < 0.5 && kept_ > kQuadratic;
      if (!searching_ || !spent || leaps_ > 0 || attempt_ > 0 || !MayGrow() || wary_) return false;
    }
    RememberIfBest();
    const bool reshaped = Grow() || (slow && IsStuck() && (BackUp() || EndSearch()));
    if (rank() > 0) Linearise();
    return reshaped;
  }

  double Linearise() {
    return stepper_.Linearise(fit_, /*rough=*/searching_ && !leapt_ && !InCurvedValley());
  }

  // Very near an exact fit, yet no longer converging: a direction that the entries barely constrain is
  // holding it.
  [[nodiscard]] bool InCurvedValley() const {
    if (leapt_ || !searching_ || !(kept_ > kFast)) return false;
    return fit_.residual_norm <= exact_norm_ || (IsScarce() && ErrorScale() < 1e-3 * fit_.x.s(rank() - 1));
  }

  // Plain Gauss-Newton, solved accurately, cuts across such a valley; descent would crawl along it.
  StepOutcome Leap() {
    if (!std::exchange(leapt_, true)) RememberIfBest();
    const double error = ErrorScale();
    const StepOutcome outcome = stepper_.Take(
        fit_, Vector::Zero(rank()), {.tolerance = 1e-6, .max_iterations = 1000}, DampedStep::Length::kWhole);
    leaps_ = outcome.step_norm < 10 * error && outcome.after > kSlow * outcome.before ? 0 : leaps_ - 1;
    return outcome;
  }

  void RememberIfBest() {
    if (rank() == 0) return;
    const double margin = best_ && rank() > best_->x.rank() && !MustReachCap() ? kLeastGain : 0;
    if (!best_ || Score() < (1 - margin) * best_->score) best_ = {fit_.x, Score()};
  }

  // Scarce exact data can look like noise until nearly all its components are in, so growth outlasts its
  // gains,
  // and the further the less it costs.
  [[nodiscard]] bool MayGrow() const {
    if (rank() >= cap_ || regrowths_ >= kMostRegrowths) return false;
    if (!best_ || MustReachCap()) return true;
    const Index best = best_->x.rank();
    const Index cheap = 1'000'000 / problem_.op->total_size();
    return rank() < best + std::max(settings_.rank ? 8 + best : 3 + best / 2, cheap);
  }

  bool Grow() {
    if (!MayGrow()) return false;
    // On a steep spectrum, a second pair would be the last step's own error and no component.
    const bool steep = fit_.residual_norm < steep_below_;
    const Index room = std::min(cap_ - rank(), attempt_ > 0 || steep ? 1 : kWidestBlock);
    const double residual_before = fit_.residual_norm;
    // Growth that brings nothing speeds up, to get it over with.
    const Index least =
        std::clamp<Index>(best_ && !MustReachCap() ? (rank() - best_->x.rank()) / 3 : 0, 1, room);
    const Index added = GrowRank(problem_, fit_, least, room, std::max(room <= 4 ? 4 : block_, least));
    steep_below_ = residual_before * std::pow(kQuadratic, added);
    regrowths_ = rank() > highest_rank_ ? 0 : regrowths_ + 1;
    highest_rank_ = std::max(highest_rank_, rank());
    block_ =
        added == block_ ? std::min(2 * block_, kWidestBlock) : std::max<Index>(added == 1 ? 4 : block_, 4);
    if (added > 0) slow_run_.clear();
    DropComponentsBelow(0);
    return added > 0;
  }

  [[nodiscard]] bool IsScarce() const {
    const Index next = std::min(cap_, (best_ ? best_->x.rank() : 0) + 1);
    return static_cast<double>(problem_.op->total_size()) < kScarce * geometry_.DegreesOfFreedom(next);
  }

  // A scarce fit may creep for a while and then take off, so it is given up only when the creeping dies down.
  bool IsStuck() {
    constexpr int kWindow = 4;
    constexpr int kLongestCreep = 25;
    constexpr double kKeptInWindow = 0.93;
    slow_run_.push_back(fit_.residual_norm);
    const Index steps = std::ssize(slow_run_);
    if (!IsScarce()) return steps > 1 || rank() == 0;
    return steps > kLongestCreep ||
           (steps > kWindow && slow_run_.back() > kKeptInWindow * slow_run_[steps - 1 - kWindow]);
  }

  // Discards the components most likely to be wrong, so that they grow again by another path. It stops once
  // attempts keep ending at one score, which marks the noise floor and no trap.
  bool BackUp() {
    if (!best_) return false;
    const bool same_end = std::abs(Score() - last_end_) < 2 * kLeastGain * last_end_;
    same_ends_ = same_end ? same_ends_ + 1 : 0;
    last_end_ = Score();
    if (same_ends_ >= 2 || attempt_ + 1 >= std::ssize(kRidgeByAttempt)) return false;
    const Index useful = std::min(rank(), best_->x.rank() + 1);
    Index sound = 0;
    while (sound < useful && !IsSpiky(fit_.x, sound)) ++sound;
    const bool spiky_yet_close = sound < best_->x.rank() && attempt_ < 3 && fit_.residual_norm < y_norm_ / 10;
    const bool last_place_wasted =
        rank() == cap_ && attempt_ == 0 && fit_.x.s(rank() - 1) < 4 * NoiseLevel(problem_, fit_);
    if (!IsScarce() && !spiky_yet_close && !last_place_wasted) return false;
    ++attempt_;
    highest_rank_ = 0;
    regrowths_ = 0;
    const Index kept = attempt_ % 3 == 0 ? 0 : std::clamp<Index>(useful - attempt_ % 3, 0, sound);
    MoveTo(Truncated(fit_.x, kept));
    slow_run_.clear();
    if (kept == 0) Grow();
    return true;
  }

  bool EndSearch() {
    searching_ = false;
    regrowths_ = 0;
    if (!best_) return false;
    MoveTo(std::move(best_->x));
    best_.reset();
    // The best fit may owe its score to steps that a smaller rank was not given.
    while (!MustReachCap() && rank() > 1) {
      const double score = Score();
      LowRank larger = fit_.x;
      MoveTo(Truncated(larger, rank() - 1));
      if (score < (1 - kLeastGain) * Score()) {
        MoveTo(std::move(larger));
        break;
      }
    }
    return true;
  }

  // A superfluous component shrinks with the residual, and slows its fall from quadratic to linear.
  bool PruneDying(double smallest_before) {
    const double smallest = fit_.x.s(rank() - 1);
    if (*kept_ > kFast || smallest > 0.7 * smallest_before) return DropComponentsBelow(0);
    return DropComponentsBelow(std::min(1.01 * smallest, ErrorScale()));
  }

  // Near an exact fit, a faint component on a few lines may be hiding their error from the entries, and
  // holding the descent back. It is dropped on trial, once: if the data needs it, it grows back and stays.
  bool PruneHiding() {
    if (!searching_ || wary_ || MustReachCap() || fit_.residual_norm > 1e-4 * y_norm_) return false;
    Index kept = rank();
    while (kept > 1 && IsSpiky(fit_.x, kept - 1)) --kept;
    if (kept == rank() || fit_.x.s(kept) > fit_.x.s(kept - 1) / 10 || *kept_ < kQuadratic) return false;
    MoveTo(Truncated(fit_.x, kept));
    best_.reset();
    leaps_ = 0;
    leapt_ = false;
    return wary_ = true;
  }

  // An exact fit can still hold components that are mere rounding, or that hide between the entries of a few
  // rows. They are dropped on trial: if the data needs them they grow back, and then they stay.
  bool PruneExactFit() {
    if (lowest_exact_rank_ && rank() >= *lowest_exact_rank_) {
      return DropComponentsBelow(0.1 * TargetNorm() / std::sqrt(problem_.op->gain()));
    }
    lowest_exact_rank_ = rank();
    const double rounding = 30 * exact_norm_ / std::sqrt(problem_.op->gain());
    Index kept = rank();
    while (kept > 1 && (fit_.x.s(kept - 1) < rounding || (searching_ && IsSpiky(fit_.x, kept - 1)))) --kept;
    // A spare component also makes a valley, so having needed to leap puts the last one on trial.
    if (searching_ && leapt_ && IsScarce() && settings_.rank != rank() && kept == rank() && kept > 1) --kept;
    if (kept == rank()) return false;
    RememberIfBest();
    MoveTo(Truncated(fit_.x, kept));
    leaps_ = 0;
    leapt_ = false;
    return true;
  }

  bool DropComponentsBelow(double level) {
    if (rank() == 0) return false;
    const double largest = fit_.x.s(0);
    const Index kept = (fit_.x.s.array() > std::clamp(level, 1e-16 * largest, largest / 2)).count();
    if (kept == rank()) return false;
    MoveTo(Truncated(fit_.x, kept));
    return true;
  }

  void MoveTo(LowRank x) {
    fit_.x = std::move(x);
    fit_.residual_norm = problem_.Residual(fit_.x, fit_.residual);
  }

  Vector Ridge() {
    if (searching_) return kRidgeByAttempt.at(attempt_) * PriorRidge(problem_, fit_);
    if (settings_.goal == Goal::kFit) return Vector::Zero(rank());
    // A ridge that could also rise might chase the fit round in a cycle.
    const Vector prior = PriorRidge(problem_, fit_);
    return ridge_ = ridge_.size() == rank() ? prior.cwiseMin(ridge_) : prior;
  }

  // Loose while the model is poor; tighter as convergence turns quadratic, but never past what is asked for.
  [[nodiscard]] CgLimits Limits(bool reshaped) const {
    constexpr double kLoosest = 0.1;
    constexpr double kTightest = 1e-4;

    if (reshaped || !kept_ || kept_ > kQuadratic) return {.tolerance = kLoosest};
    const double enough = 0.3 * TargetNorm() / fit_.residual_norm;
    return {.tolerance = std::clamp(std::max(std::pow(*kept_, 1.5), enough), kTightest, kLoosest)};
  }

  const Problem& problem_;
  const Settings& settings_;
  const Geometry& geometry_;
  DampedStep stepper_;
  const double y_norm_;
  const double exact_norm_;
  const Index cap_;

  Fit fit_;
  std::optional<double> kept_;  // the share of the residual's norm that the last step kept
  bool searching_;              // for the rank; afterwards the fit is only polished
  int leaps_ = 0;               // still to be taken
  bool leapt_ = false;
  bool wary_ = false;  // a component has proved false, so the next is added only when the descent has slowed
  Index block_ = 8;
  double steep_below_ = 0;  // a residual norm
  Index highest_rank_ = 0;
  int regrowths_ = 0;
  Vector ridge_;  // while polishing
  std::optional<Candidate> best_;
  std::vector<double> slow_run_;  // residual norms of the latest slow steps in a row
  int attempt_ = 0;
  int same_ends_ = 0;
  double last_end_ = 0;
  std::optional<Index> lowest_exact_rank_;
};

}  // namespace

std::unique_ptr<Method> NewCompletion(Task task) { return std::make_unique<Completion>(std::move(task)); }

}  // namespace lowrank
