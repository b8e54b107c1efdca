// Stochastic variance-reduced gradient descent: Zhang, Wang and Gu, Algorithm 1. An iteration is an epoch.
#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>
#include <vector>

#include "solvers/methods/shared/descent.h"
#include "solvers/methods/shared/options.h"

namespace lowrank {
namespace {

constexpr Index kMostDerivedBatches = 32;

// Every stride-th measurement, from the first on.
struct Batch {
  Batch(const Problem& problem, Index first, Index stride)
      : op(problem.slice(first, stride)),
        y(Eigen::Map<const Vector, 0, Eigen::InnerStride<>>(problem.y.data() + first, op->size(),
                                                            Eigen::InnerStride<>(stride))),
        fit(*op, y) {}

  std::unique_ptr<Operator> op;
  Vector y;
  Linearisation fit;
};

// The snapshot where an epoch begins. One sweep over the batches gives all of it.
struct Anchor {
  Matrix point;
  std::vector<Matrix> gradients;  // of each batch's loss
  Matrix mean_gradient;
  double residual_norm = 0;
  double objective = 0;
};

class Svrg final : public StartedMethod {
 public:
  explicit Svrg(const Task& task)
      : StartedMethod(task),
        objective_(op(), Option<double>(settings(), "balance")),
        length_(task),
        unit_(Saved(task, "unit", start().s(0))),
        epoch_(task.iterations_done) {
    const Index count =
        std::min(FindOption<std::int64_t>(settings(), "batches").value_or(DerivedBatches()), op().size());
    for (Index i = 0; i < count; ++i) batches_.push_back(std::make_unique<Batch>(problem(), i, count));
    inner_steps_ = FindOption<std::int64_t>(settings(), "inner_steps").value_or(3 * count);
    snapshot_ = AnchorAt(geometry().Balanced(start()));
  }

  Iterate Step() override {
    Iterate iterate;
    iterate.gradient_norm = snapshot_.mean_gradient.norm() * op().gain() / std::sqrt(unit_);
    // The draws depend on the seed and the epoch alone, so a resumed solve repeats them.
    Random random(Random(settings().seed)() + epoch_++);
    Anchor next;
    const bool moved = length_.Find([&](double length) {
      next = AnchorAt(Epoch(length / unit_, random, iterate));
      return next.objective < snapshot_.objective;
    });
    if (moved) {
      snapshot_ = std::move(next);
    } else {
      DeclareStationary(iterate);
    }
    iterate.estimate = geometry().Decompose(team(), snapshot_.point);
    iterate.residual_norm = snapshot_.residual_norm;
    iterate.figures["step_size"] = length_.length();
    return iterate;
  }

  [[nodiscard]] int patience() const override { return kLinearRatePatience; }
  [[nodiscard]] Figures State() const override { return {{"unit", unit_}, {"step_size", length_.length()}}; }

 private:
  // A batch of a third as many measurements as unknowns still allows a long step.
  [[nodiscard]] Index DerivedBatches() const {
    const double batches = 3 * static_cast<double>(op().size()) / geometry().DegreesOfFreedom(start().rank());
    return std::clamp<Index>(std::lround(batches), 2, kMostDerivedBatches);
  }

  Anchor AnchorAt(const Matrix& point) {
    Anchor snapshot{point, {}, Matrix::Zero(point.rows(), point.cols())};
    for (const auto& batch : batches_) {
      snapshot.mean_gradient += snapshot.gradients.emplace_back(Gradient(*batch, point));
      snapshot.residual_norm = std::hypot(snapshot.residual_norm, batch->fit.residual_norm());
    }
    snapshot.mean_gradient /= static_cast<double>(batches_.size());
    snapshot.objective = objective_.Value(point, snapshot.residual_norm);
    return snapshot;
  }

  // Drawing the kept iterate first saves the steps after it.
  Matrix Epoch(double step, Random& random, Iterate& iterate) {
    const bool last = Option<std::string>(settings(), "snapshot") == "last";
    Matrix point = snapshot_.point;
    for (Index left = last ? inner_steps_ : 1 + Draw(random, inner_steps_); left > 0; --left) {
      team().Poll();
      const Index i = Draw(random, std::ssize(batches_));
      Matrix direction = Gradient(*batches_[i], point) - snapshot_.gradients[i] + snapshot_.mean_gradient;
      objective_.AddBalanceGradient(point, direction);
      point -= step * direction;
      ++iterate.inner_iterations;
    }
    return point;
  }

  // The batches' losses have the whole loss as their mean.
  Matrix Gradient(Batch& batch, const Matrix& point) {
    const auto count = static_cast<double>(batches_.size());
    double& passes = op().context().passes;
    const double before = passes;
    batch.fit.MoveTo(point);
    Matrix gradient = count * objective_.LossGradient(batch.fit);
    passes = before + (passes - before) / count;  // a slice counts its sweep as a whole pass
    return gradient;
  }

  static Index Draw(Random& random, Index count) {
    return static_cast<Index>(random.Uniform() * static_cast<double>(count));
  }

  const SmoothObjective objective_;
  StepLength length_;
  const double unit_;
  int epoch_;
  std::vector<std::unique_ptr<Batch>> batches_;
  Anchor snapshot_;
  Index inner_steps_ = 0;
};

// Each batch keeps a gradient and the workspace of a derivative.
double SvrgMemory(const Dimensions& dimensions, const Settings& settings) {
  constexpr double kCopies = 8;
  const auto batches =
      std::min(FindOption<std::int64_t>(settings, "batches").value_or(kMostDerivedBatches), dimensions.count);
  const double factors =
      static_cast<double>(dimensions.rows + dimensions.cols) * (settings.rank.value_or(1) + 4);
  return sizeof(double) *
         (kCopies * static_cast<double>(batches) * factors + 4 * static_cast<double>(dimensions.count));
}

}  // namespace

MethodEntry SvrgEntry() {
  return {
      .info = {.name = "svrg",
               .summary = "Stochastic variance-reduced gradient descent on the factors",
               .source =
                   "Zhang, Wang and Gu, Stochastic Variance-Reduced Gradient Descent for Low-Rank Matrix "
                   "Recovery from Linear Measurements",
               .models = {Model::kEntries, Model::kSensing, Model::kBilinear},
               .losses = {Loss::kL2},
               .takes_psd = true,
               .default_max_iterations = kLinearRateIterations,
               .options = WithStartOptions(
                   {StepSizeOption(
                        0.2, "The longest step, in units of one over the start's largest singular value"),
                    LineSearchOption(), BalanceOption(),
                    CountOption("batches", std::nullopt, 1,
                                "How many batches the measurements are dealt into; if unset, three times the "
                                "measurements per unknown, from 2 to 32"),
                    CountOption("inner_steps", std::nullopt, 1,
                                "Stochastic steps in an epoch; three times the batches if unset"),
                    ChoiceOption("snapshot", "random", {"random", "last"},
                                 "Which inner iterate begins the next epoch")},
                   {.kind = "projected_gradient"})},
      .create = Create<Svrg>,
      .extra_memory = SvrgMemory};
}

}  // namespace lowrank
