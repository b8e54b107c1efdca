#include "solvers/methods/shared/descent.h"

#include "solvers/linalg/dense.h"
#include "solvers/methods/shared/options.h"

namespace lowrank {

OptionInfo BalanceOption() {
  return RealOption("balance", kPublishedBalance, 0, kNoBound,
                    "The weight of the term that keeps the two factors alike in size");
}

SmoothObjective::SmoothObjective(Operator& op, double balance)
    : team_(op.context().team),
      geometry_(op.geometry()),
      weight_(1 / (op.gain() * (geometry_.psd ? 2 : 1))),
      balance_(geometry_.psd ? 0 : balance) {}

double SmoothObjective::Value(const Matrix& point, double residual_norm) const {
  const double loss = weight_ * residual_norm * residual_norm / 2;
  return balance_ > 0 ? loss + balance_ * Imbalance(point).squaredNorm() : loss;
}

Matrix SmoothObjective::Gradient(Linearisation& fit) const {
  Matrix gradient = LossGradient(fit);
  AddBalanceGradient(fit.point(), gradient);
  return gradient;
}

Matrix SmoothObjective::LossGradient(Linearisation& fit) const {
  return -weight_ * fit.Backward(fit.residual());
}

void SmoothObjective::AddBalanceGradient(const Matrix& point, Matrix& gradient) const {
  if (balance_ == 0) return;
  const Matrix imbalance = Imbalance(point);
  AddProduct(team_, 4 * balance_, geometry_.Left(point), imbalance, gradient.topRows(geometry_.rows));
  AddProduct(team_, -4 * balance_, geometry_.Right(point), imbalance, gradient.bottomRows(geometry_.cols));
}

bool SmoothObjective::Descend(Linearisation& fit, const Matrix& gradient, const Matrix& direction,
                              StepLength& length) const {
  // A laxer rule lets the step sit at the edge of stability, where it barely gains.
  constexpr double kArmijo = 0.25;
  const Matrix from = fit.point();
  const double before = Value(fit.point(), fit.residual_norm());
  const double slope = gradient.cwiseProduct(direction).sum();
  const bool moved = length.Find([&](double trial) {
    fit.MoveTo(from - trial * direction);
    return Value(fit.point(), fit.residual_norm()) < before - kArmijo * trial * slope;
  });
  if (!moved) fit.MoveTo(from);
  return moved;
}

Matrix SmoothObjective::Imbalance(const Matrix& point) const {
  return InnerProducts(team_, geometry_.Left(point), geometry_.Left(point)) -
         InnerProducts(team_, geometry_.Right(point), geometry_.Right(point));
}

DescentMethod::DescentMethod(const Task& task)
    : FactorMethod(task),
      objective_(op(), FindOption<double>(task.settings, "balance").value_or(0)),
      length_(task) {}

Figures DescentMethod::State() const {
  Figures state = FactorMethod::State();
  state["step_size"] = length_.length();
  return state;
}

void DescentMethod::Descend(const Matrix& gradient, const Matrix& direction, Iterate& iterate) {
  if (!objective_.Descend(fit(), gradient, direction, length_)) DeclareStationary(iterate);
  iterate.gradient_norm = gradient.norm() * op().gain() / std::sqrt(unit());
  iterate.figures["step_size"] = length_.length();
}

}  // namespace lowrank
