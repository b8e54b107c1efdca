#include "solvers/methods/shared/projected_gradient.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "solvers/core/spectral.h"
#include "solvers/core/totals.h"
#include "solvers/linalg/dense.h"
#include "solvers/linalg/low_rank.h"
#include "solvers/linalg/updated_map.h"
#include "solvers/methods/shared/blocks.h"
#include "solvers/methods/shared/options.h"

namespace lowrank {
namespace {

double Square(double value) { return value * value; }

LowRank StartOf(const Task& task) {
  if (!task.start) return task.problem.geometry().Zero();
  return Truncated(*task.start, task.settings.rank.value_or(task.start->rank()));
}

}  // namespace

std::vector<OptionInfo> ProjectionOptions() {
  return {StepSizeOption(1, "The longest step, for the operator scaled to preserve norms"),
          LineSearchOption(), KrylovStepsOption()};
}

ProjectedGradient::ProjectedGradient(const Problem& problem, LowRank start, StepLength length,
                                     int krylov_steps)
    : problem_(problem), op_(*problem.op), length_(length), krylov_steps_(krylov_steps), subspace_(start.v) {
  current_.x = std::move(start);
  current_.residual_norm = problem_.Residual(current_.x, current_.residual);
  previous_ = current_;
}

ProjectedGradient::ProjectedGradient(const Task& task)
    : ProjectedGradient(task.problem, StartOf(task), StepLength(task), Count(task.settings, "krylov_steps")) {
}

bool ProjectedGradient::Step(const Rule& rule) {
  constexpr double kRounding = 1e-14;
  const Geometry& geometry = op_.geometry();
  Team& team = op_.context().team;
  const double momentum = rule.momentum;
  const LowRank& now = current_.x;
  const LowRank before = momentum > 0 ? previous_.x : geometry.Zero();
  const Matrix left = RealFactor(geometry, Beside(ScaledColumns(now.u, (1 + momentum) * now.s),
                                                  ScaledColumns(before.u, -momentum * before.s)));
  const Matrix right = RealFactor(geometry, Beside(now.v, before.v));
  const Vector residual = (1 + momentum) * current_.residual - momentum * previous_.residual;
  const LinearMap descent = op_.Adjoint(residual);

  Point next;
  double travelled = 0;  // |next - Z|
  const bool found = length_.Find([&](double length) {
    const double step = length / op_.gain();
    next.x = Shrink(LowRankPlus(team, left, right, step, descent), step * rule.penalty, rule.most_rank);
    next.residual_norm = problem_.Residual(next.x, next.residual);
    next.moved = geometry.Distance(team, next.x, now);
    const double from_before = momentum > 0 ? geometry.Distance(team, next.x, before) : 0;
    travelled =
        std::sqrt(std::max(0.0, (1 + momentum) * (Square(next.moved) + momentum * Square(current_.moved)) -
                                    momentum * Square(from_before)));
    gradient_norm_ = travelled / step;
    return std::sqrt(step) * Norm(op_, residual - next.residual) <= travelled + kRounding * next.x.s.norm();
  });
  if (!found) return false;
  overshot_ = Square(momentum * current_.moved) > Square(travelled) + Square(next.moved);
  previous_ = std::exchange(current_, std::move(next));
  return true;
}

Iterate ProjectedGradient::Report() const {
  return {.estimate = current_.x,
          .residual_norm = current_.residual_norm,
          .gradient_norm = gradient_norm_,
          .step_norm = current_.moved,
          .figures = {{"step_size", length_.length()}}};
}

// The components of `map` above the threshold, less the threshold. Their number is found by asking for more
// until one falls below.
LowRank ProjectedGradient::Shrink(const LinearMap& map, double threshold, Index most_rank) {
  constexpr int kColdSteps = 12;
  constexpr Index kSpare = 2;
  Index count = threshold > 0 ? std::min(current_.x.rank() + kSpare, most_rank) : most_rank;
  for (;; count = std::min(count + kSpare + count / 2, most_rank)) {
    const int steps = subspace_.cols() == 0 ? kColdSteps : krylov_steps_;
    LowRank x =
        LeadingPart(op_, map, count, {.tolerance = 0, .max_steps = steps, .start = std::move(subspace_)});
    subspace_ = x.v;
    x.s.array() -= threshold;
    const Index kept = (x.s.array() > 0).count();
    if (kept < count || count == most_rank) return Truncated(x, kept);
  }
}

}  // namespace lowrank
