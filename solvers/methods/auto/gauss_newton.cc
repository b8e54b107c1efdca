#include <algorithm>
#include <cmath>
#include <utility>

#include "solvers/linalg/dense.h"
#include "solvers/linalg/low_rank.h"
#include "solvers/methods/auto/descent.h"
#include "solvers/methods/auto/misfit.h"

namespace lowrank {
namespace {

constexpr double kShortestStep = 1e-2;
// A Huber penalty is sharpened once a step promises less than this.
constexpr double kSharpenBelow = 1e-4;

constexpr int kMostInnerIterations = 200;

// Steps are solved for in the orthonormal bases, so the system's condition is free of the matrix's. The
// Jacobian always stands at the estimate, and supplies its measurements too.
class GaussNewton final : public Descent {
 public:
  explicit GaussNewton(const Problem& problem)
      : problem_(problem), op_(*problem.op), jacobian_(op_.NewJacobian()), misfit_(problem) {}

  [[nodiscard]] const Standing& standing() const override { return standing_; }

  void Begin(LowRank x, const Aim& aim, double scale) override {
    aim_ = aim;
    misfit_.Begin(aim, scale);
    Visit(x);
    Accept(std::move(x));
    contraction_ = 1;
  }

  double Grow(const Wanted& wanted) override {
    LowRank x = standing_.x;
    const double prominence = Extend(problem_, problem_.y - fitted_, wanted, *jacobian_, x);
    if (x.rank() == standing_.x.rank()) return prominence;
    jacobian_->Evaluate(x.s, fitted_);
    misfit_.Try(fitted_);
    Accept(std::move(x));
    contraction_ = 1;
    return prominence;
  }

  Stride Step(double enough, double worthwhile) override {
    const Vector& s = standing_.x.s;
    const Vector ridge = aim_.shrink ? Ridge(op_, s, standing_.deviation) : Vector::Zero(s.size());
    const Matrix bases = jacobian_->point();
    if (aim_.last || careful_) {
      jacobian_->Backward(misfit_.pull(), gradient_);
    } else {
      jacobian_->RoughBackward(misfit_.pull(), gradient_);
    }
    gradient_ -= bases * ridge.asDiagonal();
    // Steps that leave the matrix unchanged are free, and half precision must not wander along them.
    const double least_damping = careful_ || problem_.pattern ? 0 : 1e-7 * op_.gain();
    jacobian_->SetNormal(misfit_.weights(), ridge.cwiseQuotient(s).cwiseMax(least_damping));
    const CgReport solved =
        jacobian_->SolveNormal(gradient_, {Tolerance(enough), kMostInnerIterations}, step_);

    const double before = misfit_.value() + RidgeTerm(ridge, s);
    Stride stride{.promise = standing_.loss > 0 ? solved.decrease / (2 * standing_.loss) : 0,
                  .length = step_.norm(),
                  .gradient_norm = gradient_.norm(),
                  .inner_iterations = solved.iterations};
    if (stride.promise < worthwhile) return stride;
    const double deviation = standing_.deviation;
    stride.moved = solved.decrease > kRoundingError * before &&
                   Search(bases, ridge, before, IsLinear(stride.length, enough));
    const bool visible = stride.length > 1e-10 * s.norm() && stride.promise > 1e-6;
    if (!stride.moved && visible && !std::exchange(careful_, true)) return Step(enough, worthwhile);
    contraction_ = deviation > 0 ? standing_.deviation / deviation : 1;
    if (stride.promise < kSharpenBelow && stride.promise > 0 && misfit_.Sharpen()) {
      misfit_.Accept(fitted_, standing_);
      stride.moved = true;
    }
    return stride;
  }

 private:
  // Eisenstat and Walker's rule: as tight as the convergence so far suggests the step can use.
  [[nodiscard]] double Tolerance(double enough) const {
    const double fast = jacobian_->tightest_fast_tolerance();
    if (careful_) return fast / 2;
    const double wanted = std::max(0.3 * contraction_ * contraction_, 0.3 * enough / standing_.deviation);
    return std::clamp(wanted, fast, 0.1);
  }

  [[nodiscard]] double RidgeTerm(const Vector& ridge, const Vector& s) const {
    return (op_.geometry().psd ? 1 : 2) * ridge.head(s.size()).dot(s);
  }

  // Whether the first-order change in the measurements, roughly computed, is right to well within `enough`.
  [[nodiscard]] bool IsLinear(double length, double enough) const {
    const double error =
        length * (length / standing_.x.s.minCoeff() + jacobian_->tightest_fast_tolerance() / 10);
    return error * std::sqrt(op_.gain() / static_cast<double>(op_.total_size())) < enough / 10;
  }

  // Halves the step until the objective falls. Returns false, with the estimate unchanged, if it never does.
  bool Search(const Matrix& bases, const Vector& ridge, double before, bool linear) {
    for (double length = 1; length > kShortestStep; length /= 2) {
      const auto [penalty, x] = Retract(bases, ridge, length);
      const bool known =
          linear && length == 1 && x.rank() == step_.cols() && jacobian_->AddKnownChange(step_, fitted_);
      if (known) jacobian_->MoveToBases(x);
      if ((known ? misfit_.Try(fitted_) : Visit(x)) + penalty < before) {
        Accept(x);
        return true;
      }
      // A step this short that fails is lost in rounding.
      if (length * step_.norm() < 1e-14 * standing_.x.s.norm()) break;
    }
    Visit(standing_.x);
    return false;
  }

  // The estimate after this share of the step, and its ridge term.
  std::pair<double, LowRank> Retract(const Matrix& bases, const Vector& ridge, double length) {
    const Geometry& geometry = op_.geometry();
    Team& team = op_.context().team;
    const Vector& s = standing_.x.s;
    const Vector roots = s.cwiseSqrt();
    const Matrix trial = bases * roots.asDiagonal() + step_ * (length * roots.cwiseInverse()).asDiagonal();
    const LowRank x = geometry.Decompose(team, trial);
    const double penalty = (trial.cwiseAbs2() * ridge.asDiagonal()).sum();
    return {penalty,
            Truncated(x, LiveComponents(op_, x.s, aim_.shrink && !aim_.last ? standing_.deviation : 0))};
  }

  // Places the Jacobian at x, and returns the misfit there.
  double Visit(const LowRank& x) {
    if (x.rank() == 0) {
      fitted_.setZero(op_.size());
    } else {
      jacobian_->MoveToBases(x);
      jacobian_->Evaluate(x.s, fitted_);
    }
    return misfit_.Try(fitted_);
  }

  void Accept(LowRank x) {
    standing_.x = std::move(x);
    misfit_.Accept(fitted_, standing_);
  }

  const Problem& problem_;
  Operator& op_;
  std::unique_ptr<Jacobian> jacobian_;
  Misfit misfit_;
  Aim aim_;
  Standing standing_;
  Vector fitted_;
  Matrix gradient_, step_;
  double contraction_ = 1;  // of the deviation, in the last step
  bool careful_ = false;    // a step has failed, which low precision may be to blame for
};

}  // namespace

std::unique_ptr<Descent> NewGaussNewton(const Problem& problem) {
  return std::make_unique<GaussNewton>(problem);
}

}  // namespace lowrank
