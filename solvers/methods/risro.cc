// RISRO: Luo, Huang, Li and Zhang, Algorithm 1, with the line search of Remark 11.
#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "solvers/linalg/dense.h"
#include "solvers/linalg/low_rank.h"
#include "solvers/linalg/truncated_svd.h"
#include "solvers/methods/named.h"
#include "solvers/methods/shared/options.h"

namespace lowrank {
namespace {

// X + a V^T + U b^T, written as U core V^T + left V^T + U right^T with left and right orthogonal to U and V:
// the paper's B, D1 and D2.
struct TangentPoint {
  Matrix core, left, right;
};

TangentPoint Split(Team& team, const Geometry& geometry, const LowRank& x, const Matrix& step) {
  TangentPoint point{{}, geometry.Left(step), geometry.Right(step)};
  const Matrix left_inside = InnerProducts(team, x.u, point.left);
  const Matrix right_inside = InnerProducts(team, x.v, point.right);
  AddProduct(team, -1, x.u, left_inside, point.left);
  AddProduct(team, -1, x.v, right_inside, point.right);
  point.core = left_inside + right_inside.transpose();
  point.core.diagonal() += x.s;
  return point;
}

// X_U B^+ X_V^T, in the singular bases of B so that small singular values cost no accuracy.
LowRank OrthographicRetraction(Team& team, const LowRank& x, const TangentPoint& point) {
  const LowRank core = ThinSvd(point.core);
  const double negligible = core.s(0) * std::numeric_limits<double>::epsilon();
  const Vector inverse = (core.s.array() > negligible).select(core.s.cwiseInverse(), 0);
  Matrix left = Product(team, x.u, ScaledColumns(core.u, core.s));
  Matrix right = Product(team, x.v, ScaledColumns(core.v, core.s.cwiseProduct(inverse)));
  AddProduct(team, 1, point.left, core.v, left);
  AddProduct(team, 1, point.right, ScaledColumns(core.u, inverse), right);
  return SvdOfProduct(team, left, right);
}

class Risro final : public Method {
 public:
  explicit Risro(Task task)
      : problem_(task.problem),
        team_(task.context.team),
        jacobian_(problem_.op->NewJacobian()),
        cg_tolerance_(FindOption<double>(task.settings, "cg_tolerance")),
        cg_iterations_(Count(task.settings, "cg_iterations")),
        line_search_(Option<bool>(task.settings, "line_search")),
        y_norm_(problem_.Residual(problem_.geometry().Zero(), residual_)) {
    if (task.start) {
      x_ = Truncated(*task.start, *task.settings.rank);
    } else {
      x_ = TruncatedSvd(team_, problem_.op->Adjoint(problem_.y), *task.settings.rank,
                        {.tolerance = 1e-2, .max_steps = 18}, task.context.random);
      x_.s /= problem_.op->gain();
    }
    residual_norm_ = problem_.Residual(x_, residual_);
  }

  Iterate Step() override {
    jacobian_->MoveTo(problem_.geometry().Stack(x_.u, x_.v));
    jacobian_->Backward(residual_, gradient_);
    jacobian_->SetNormal(nullptr, Vector::Zero(x_.rank()));
    const CgReport solved = jacobian_->SolveNormal(gradient_, {InnerTolerance(), cg_iterations_}, step_);
    const bool moved = Move(solved.decrease);
    Iterate iterate{.estimate = x_,
                    .residual_norm = residual_norm_,
                    .gradient_norm = gradient_.norm(),
                    .inner_iterations = solved.iterations};
    if (!moved) {
      iterate.verdict = Termination::kStationary;
      iterate.detail = "No step lowers the objective.";
    }
    return iterate;
  }

 private:
  // An error in proportion to the residual keeps the rate quadratic; one below rounding gains nothing.
  [[nodiscard]] double InnerTolerance() const {
    const double relative = residual_norm_ / y_norm_;
    return cg_tolerance_.value_or(std::min(std::max(0.1 * relative, 1e-17 / relative), 1e-2));
  }

  // Armijo's rule. Twice `decrease` is the slope of the squared residual along the step.
  bool Move(double decrease) {
    constexpr double kShortest = 1e-6;
    constexpr double kArmijo = 1e-4;
    const double before = residual_norm_ * residual_norm_;
    for (double length = 1; length > kShortest; length /= 2) {
      LowRank trial =
          OrthographicRetraction(team_, x_, Split(team_, problem_.geometry(), x_, length * step_));
      const double norm = problem_.Residual(trial, trial_residual_);
      if (line_search_ && !(norm * norm < before - kArmijo * length * decrease)) continue;
      x_ = std::move(trial);
      residual_.swap(trial_residual_);
      residual_norm_ = norm;
      return true;
    }
    return false;
  }

  const Problem& problem_;
  Team& team_;
  const std::unique_ptr<Jacobian> jacobian_;
  const std::optional<double> cg_tolerance_;
  const int cg_iterations_;
  const bool line_search_;
  LowRank x_;
  Vector residual_, trial_residual_;
  const double y_norm_;
  double residual_norm_ = 0;
  Matrix gradient_, step_;
};

}  // namespace

MethodEntry RisroEntry() {
  return {
      .info =
          {.name = "risro",
           .summary =
               "Recursive importance sketching: least squares on the tangent space, converging quadratically",
           .source = "Luo, Huang, Li and Zhang, Recursive Importance Sketching for Rank Constrained Least "
                     "Squares: Algorithms and High-Order Convergence",
           .models = {Model::kEntries},
           .losses = {Loss::kL2},
           .default_max_iterations = 300,
           .options = {RealOption("cg_tolerance", std::nullopt, 0, 0.5,
                                  "The relative residual at which conjugate gradients stop; if unset, it "
                                  "falls with the problem's own"),
                       CgIterationsOption(),
                       FlagOption("line_search", true, "Halve a step until it lowers the objective")}},
      .create = [](Task task) -> std::unique_ptr<Method> {
        return std::make_unique<Risro>(std::move(task));
      }};
}

}  // namespace lowrank
