// RISRO: Luo, Huang, Li and Zhang. Algorithm 1, or Algorithm 2 in a psd geometry, with the line search of
// Remark 11 and, under the robust loss, the trimming of the authors' robust PCA.
#include <algorithm>
#include <cmath>
#include <utility>

#include "lowrank/error.h"
#include "solvers/core/text.h"
#include "solvers/core/totals.h"
#include "solvers/linalg/dense.h"
#include "solvers/methods/named.h"
#include "solvers/methods/shared/linearisation.h"
#include "solvers/methods/shared/options.h"
#include "solvers/methods/shared/retraction.h"
#include "solvers/methods/shared/start.h"

namespace lowrank {
namespace {

// A factorisation cannot be interrupted, and one of this size takes under a second.
constexpr double kMostDirectUnknowns = 3000;

// The normal matrix is singular along steps that leave the product unchanged, and `rhs` has no part there.
CgReport SolveDirectly(Jacobian& jacobian, const Matrix& rhs, Matrix& step) {
  constexpr double kShift = 1e-12;
  Matrix normal = jacobian.NormalMatrix();
  normal.diagonal().array() += kShift * normal.diagonal().maxCoeff();
  const std::optional<Matrix> triangle = Cholesky(normal);
  if (!triangle) throw NumericalBreakdown("the sketched least-squares problem is degenerate");
  const Matrix inverse = InvertTriangle(*triangle);
  const Matrix half = Product(Eigen::Map<const Matrix>(rhs.data(), 1, rhs.size()), inverse);
  const Matrix whole = Product(half, inverse, Transpose::kSecond);
  step = Eigen::Map<const Matrix>(whole.data(), rhs.rows(), rhs.cols());
  return {.decrease = half.squaredNorm()};
}

class Risro final : public StartedMethod {
 public:
  explicit Risro(const Task& task)
      : StartedMethod(task, /*needs_clear_start=*/true),
        fit_(op(), problem().y),
        x_(start()),
        y_norm_(Norm(op(), problem().y)) {
    fit_.MoveToBases(x_);
    Trim();
  }

  Iterate Step() override {
    const Matrix gradient =
        trims() ? fit_.Backward(kept_.cwiseProduct(fit_.residual())) : fit_.Backward(fit_.residual());
    Matrix step;
    const CgReport solved = SolveSketched(gradient, step);
    const bool moved = Move(step, solved.decrease);
    Trim();
    Iterate iterate{.estimate = x_,
                    .residual_norm = fit_.residual_norm(),
                    .gradient_norm = gradient.norm(),
                    .inner_iterations = solved.iterations,
                    .merit = KeptSquares()};
    iterate.objective = *iterate.merit / 2 * problem().scale * problem().scale;
    if (trims()) iterate.figures["kept_share"] = Mean(op(), kept_);
    if (!moved) DeclareStationary(iterate);
    return iterate;
  }

 private:
  [[nodiscard]] bool trims() const { return settings().loss == Loss::kRobust; }

  // Leaves out the residuals that are among the largest of both their row and their column.
  void Trim() {
    if (!trims()) return;
    const Vector bounds =
        LocalQuantiles(problem(), fit_.residual(), {1 - Option<double>(settings(), "trim_share")});
    kept_ = (fit_.residual().array().abs() <= bounds.array()).cast<double>();
  }

  [[nodiscard]] double KeptSquares() const {
    if (trims()) return Dot(op(), kept_, fit_.residual().cwiseAbs2());
    return fit_.residual_norm() * fit_.residual_norm();
  }

  // Problem (5), for the change from the current estimate.
  CgReport SolveSketched(const Matrix& gradient, Matrix& step) {
    Jacobian& jacobian = fit_.jacobian();
    jacobian.SetNormal(trims() ? &kept_ : nullptr, Vector::Zero(x_.rank()));
    if (Option<std::string>(settings(), "inner_solver") == "direct")
      return SolveDirectly(jacobian, gradient, step);
    // An error in proportion to the residual keeps the rate quadratic; one below rounding gains nothing.
    const double relative = std::sqrt(KeptSquares()) / y_norm_;
    const double forcing = std::min(std::max(1e-2 * relative, 1e-17 / relative), 1e-3);
    const double tolerance = FindOption<double>(settings(), "cg_tolerance").value_or(forcing);
    return jacobian.SolveNormal(gradient, {tolerance, Count(settings(), "cg_iterations")}, step);
  }

  // Armijo's rule; the squared residual falls along the step at twice `decrease`.
  bool Move(const Matrix& step, double decrease) {
    constexpr double kShortest = 1e-3;
    constexpr double kArmijo = 1e-4;
    const bool search = Option<bool>(settings(), "line_search");
    const auto retract = geometry().psd ? SpectralRetraction : OrthographicRetraction;
    const double before = KeptSquares();
    for (double length = 1; length > kShortest; length /= 2) {
      LowRank trial = retract(team(), geometry(), x_, length * step);
      fit_.MoveToBases(trial);
      if (!search || KeptSquares() < before - kArmijo * length * decrease) {
        x_ = std::move(trial);
        return true;
      }
    }
    fit_.MoveToBases(x_);
    return false;
  }

  Linearisation fit_;
  LowRank x_;
  const double y_norm_;
  Vector kept_;  // one or zero for each measurement, under the robust loss
};

// Zero unless the inner solve is direct.
double DirectUnknowns(const Dimensions& dimensions, const Settings& settings) {
  if (FindOption<std::string>(settings, "inner_solver") != "direct") return 0;
  const auto sides =
      settings.psd && !dimensions.complex ? dimensions.rows : dimensions.rows + dimensions.cols;
  return static_cast<double>(sides) * settings.rank.value_or(1);
}

void CheckRisro(const Dimensions& dimensions, const Settings& settings) {
  if (const double unknowns = DirectUnknowns(dimensions, settings); unknowns > kMostDirectUnknowns) {
    throw InputError("options.inner_solver",
                     Text("The direct inner solver takes at most ", static_cast<Index>(kMostDirectUnknowns),
                          " unknowns, and this problem has ", static_cast<Index>(unknowns), ". Use cg."));
  }
}

double RisroMemory(const Dimensions& dimensions, const Settings& settings) {
  const double unknowns = DirectUnknowns(dimensions, settings);
  return 3 * sizeof(double) * unknowns * unknowns;
}

}  // namespace

MethodEntry RisroEntry() {
  return {
      .info =
          {.name = "risro",
           .summary =
               "Recursive importance sketching: least squares on the tangent space, converging quadratically",
           .source = "Luo, Huang, Li and Zhang, Recursive Importance Sketching for Rank Constrained Least "
                     "Squares: Algorithms and High-Order Convergence",
           .models = EveryModel(),
           .losses = {Loss::kL2, Loss::kRobust},
           .takes_psd = true,
           .default_max_iterations = 300,
           .options = WithStartOptions(
               {ChoiceOption("inner_solver", "cg", {"cg", "direct"},
                             "How each sketched least-squares problem is solved"),
                RealOption("cg_tolerance", std::nullopt, 0, 0.5,
                           "The relative residual at which conjugate gradients stop; if unset, it falls with "
                           "the problem's own"),
                CgIterationsOption(), LineSearchOption(/*usual=*/false),
                RealOption("trim_share", 0.4, 0, 0.9,
                           "Under the robust loss, the share of the largest residuals left out of each step; "
                           "about twice the share of outliers")},
               {.steps = 20}),
           .shardable = true},
      .create = Create<Risro>,
      .check = CheckRisro,
      .extra_memory = RisroMemory};
}

}  // namespace lowrank
