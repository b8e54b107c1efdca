#include "solvers/methods/shared/start.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "solvers/core/outliers.h"
#include "solvers/core/spectral.h"
#include "solvers/core/text.h"
#include "solvers/core/totals.h"
#include "solvers/linalg/dense.h"
#include "solvers/linalg/low_rank.h"
#include "solvers/methods/shared/descent.h"
#include "solvers/methods/shared/options.h"
#include "solvers/methods/shared/projected_gradient.h"

namespace lowrank {
namespace {

LowRank PositivePart(const LowRank& x) { return Truncated(x, (x.s.array() > 0).count()); }

// Factors cannot grow a component from zero, so those that are missing begin faint and random.
LowRank FilledOut(const Problem& problem, LowRank x, Index rank) {
  constexpr double kFaint = 1e-4;
  x = PositivePart(x);
  if (x.rank() == rank) return x;
  Operator& op = *problem.op;
  const Geometry& geometry = problem.geometry();
  const double size = Norm(op, problem.y) / std::sqrt(op.gain());
  Matrix factors = RandomMatrix(geometry.stacked_rows(), rank, op.context().random);
  factors *= kFaint * std::sqrt(size) / factors.norm();
  factors.leftCols(x.rank()) = geometry.Balanced(x);
  return geometry.Decompose(op.context().team, factors);
}

// The leading part of A*(values), which estimates X. For intensities it estimates X plus a multiple of the
// identity, and the data's mean gives the trace.
LowRank Spectral(const Problem& problem, const Vector& values, Index rank) {
  Operator& op = *problem.op;
  LowRank x = LeadingPart(op, op.Adjoint(values), rank, {.tolerance = 1e-2, .max_steps = 24});
  const bool by_trace = op.trace_gain() > 0 && x.s.sum() > 0;
  x.s *= by_trace ? Mean(op, problem.y) / (op.trace_gain() * x.s.sum()) : 1 / op.gain();
  return x;
}

Vector WithoutLargest(const Problem& problem, double truncation) {
  const Operator& op = *problem.op;
  const double typical = SumOfMagnitudes(op, problem.y) / static_cast<double>(op.total_size());
  return (problem.y.array().abs() <= truncation * truncation * typical).select(problem.y, 0);
}

// Algorithm 2 of the SVRG paper.
LowRank AfterProjectedGradient(const Problem& problem, Index rank, int steps) {
  ProjectedGradient method(problem, problem.geometry().Zero(), StepLength(1, /*search=*/true),
                           /*krylov_steps=*/3);
  while (steps-- > 0 && method.Step({.most_rank = rank})) {
  }
  return method.x();
}

// Algorithm 3 of the RISRO paper.
LowRank AfterGradientDescent(const Problem& problem, Index rank, int steps) {
  const LowRank x = FilledOut(problem, Spectral(problem, problem.y, rank), rank);
  const SmoothObjective objective(*problem.op, kPublishedBalance);
  Linearisation fit(*problem.op, problem.y);
  fit.MoveTo(problem.geometry().Balanced(x));
  StepLength length(1, /*search=*/true);
  for (; steps > 0; --steps) {
    const Matrix gradient = objective.Gradient(fit);
    if (!objective.Descend(fit, gradient, gradient / x.s(0), length)) break;
  }
  return problem.geometry().Decompose(problem.op->context().team, fit.point());
}

std::string SuitableKind(const Problem& problem, Loss loss) {
  if (loss != Loss::kL2 || problem.pattern) return "weighted_spectral";
  return problem.op->trace_gain() > 0 ? "truncated_spectral" : "spectral";
}

// The data, whose mean square is one, is itself the noise in a spectral estimate.
bool StandsClear(const Operator& op, const LowRank& spectral) {
  constexpr double kMargin = 1.1;
  return (spectral.s.array() > kMargin * NoiseEdge(op)).all();
}

LowRank ColdStart(const Task& task, const std::string& kind, Index rank) {
  const Problem& problem = task.problem;
  const int steps = Count(task.settings, "initialization_steps");
  if (kind == "spectral") return Spectral(problem, problem.y, rank);
  if (kind == "truncated_spectral") {
    return Spectral(problem, WithoutLargest(problem, Option<double>(task.settings, "truncation")), rank);
  }
  if (kind == "projected_gradient") return AfterProjectedGradient(problem, rank, steps);
  if (kind == "gradient_descent") return AfterGradientDescent(problem, rank, steps);
  return SpectralStart(problem, rank, task.settings.loss);
}

LowRank WarmStart(const Task& task, Index rank) {
  LowRank x = PositivePart(Truncated(*task.start, rank));
  if (x.rank() == rank) return x;
  const Problem& problem = task.problem;
  Vector residual;
  problem.Residual(x, residual);
  const Index missing = rank - x.rank();
  Extend(problem, residual, {missing, missing, task.settings.loss != Loss::kL2}, *problem.op->NewJacobian(),
         x);
  return problem.geometry().Decompose(task.context.team, problem.geometry().Balanced(x));
}

}  // namespace

std::vector<OptionInfo> WithStartOptions(std::vector<OptionInfo> own, const UsualStart& usual) {
  const std::string unset =
      usual.kind
          ? ""
          : "; if unset, weighted_spectral for entries or outliers, truncated_spectral for intensities, and "
            "otherwise spectral";
  own.insert(
      own.begin(),
      {ChoiceOption(
           "initialization", usual.kind,
           {"spectral", "truncated_spectral", "weighted_spectral", "projected_gradient", "gradient_descent"},
           "The first estimate when the job has no start" + unset),
       CountOption("initialization_steps", usual.steps, 1,
                   "Steps of a projected_gradient or gradient_descent start"),
       RealOption("truncation", 3, 1, kNoBound,
                  "truncated_spectral drops values above this number squared times the mean magnitude")});
  return own;
}

Start MakeStart(const Task& task, bool needs_clear_start) {
  const Index rank = task.settings.rank.value_or(1);
  if (task.start) {
    return {FilledOut(task.problem, WarmStart(task, rank), rank),
            task.iterations_done > 0 ? "Resumed from a checkpoint." : "Began at the given start."};
  }
  const std::optional<std::string> chosen = FindOption<std::string>(task.settings, "initialization");
  std::string kind = chosen.value_or(SuitableKind(task.problem, task.settings.loss));
  LowRank x = ColdStart(task, kind, rank);
  if (needs_clear_start && !chosen && kind == "spectral" && !StandsClear(*task.problem.op, x)) {
    kind = "projected_gradient";
    x = ColdStart(task, kind, rank);
  }
  std::ranges::replace(kind, '_', ' ');
  return {FilledOut(task.problem, std::move(x), rank), Text("Began at the ", kind, " start.")};
}

void StartedMethod::Conclude(LowRank& estimate, Solution& solution) {
  solution.explanation = start_.note;
  if (settings_.loss != Loss::kL2) RecordOutliers(problem_, estimate, solution);
}

}  // namespace lowrank
