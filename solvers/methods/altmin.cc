// Alternating minimisation: least squares for the left factor, then for the right.
#include <cmath>

#include "solvers/linalg/dense.h"
#include "solvers/linalg/low_rank.h"
#include "solvers/methods/named.h"
#include "solvers/methods/shared/linearisation.h"
#include "solvers/methods/shared/options.h"
#include "solvers/methods/shared/start.h"

namespace lowrank {
namespace {

class Altmin final : public StartedMethod {
 public:
  explicit Altmin(const Task& task)
      : StartedMethod(task),
        limits_{Option<double>(settings(), "cg_tolerance"), Count(settings(), "cg_iterations")},
        fit_(op(), problem().y),
        x_(start()) {
    fit_.MoveToBases(x_);
  }

  Iterate Step() override {
    Iterate iterate;
    const Matrix left_step = SolveFor(0, geometry().rows, iterate);
    MoveTo(SvdOfProduct(team(), ScaledColumns(x_.u, x_.s) + left_step, x_.v));
    const Matrix right_step = SolveFor(geometry().rows, geometry().cols, iterate);
    MoveTo(SvdOfProduct(team(), x_.u, ScaledColumns(x_.v, x_.s) + right_step));
    iterate.estimate = x_;
    iterate.residual_norm = fit_.residual_norm();
    return iterate;
  }

  [[nodiscard]] int patience() const override { return kLinearRatePatience; }

 private:
  void MoveTo(LowRank x) {
    x_ = std::move(x);
    fit_.MoveToBases(x_);
  }

  // The least-squares step in these stacked rows, with the others held.
  Matrix SolveFor(Index first, Index count, Iterate& iterate) {
    Jacobian& jacobian = fit_.jacobian();
    jacobian.SetNormal(nullptr, Vector::Zero(x_.rank()));
    Matrix padded = Matrix::Zero(geometry().stacked_rows(), x_.rank());
    Matrix image;
    const auto restricted = [&](void (Jacobian::*product)(const Matrix&, Matrix&)) {
      return [&, product](const Matrix& in, Matrix& out) {
        padded.middleRows(first, count) = in;
        (jacobian.*product)(padded, image);
        out = image.middleRows(first, count);
      };
    };
    const Matrix rhs = fit_.Backward(fit_.residual()).middleRows(first, count);
    Matrix step;
    iterate.inner_iterations += ConjugateGradient(restricted(&Jacobian::ApplyNormal),
                                                  restricted(&Jacobian::Precondition), rhs, limits_, step)
                                    .iterations;
    iterate.gradient_norm = std::hypot(iterate.gradient_norm, rhs.norm());
    return step;
  }

  const CgLimits limits_;
  Linearisation fit_;
  LowRank x_;
};

}  // namespace

MethodEntry AltminEntry() {
  return {
      .info = {.name = "altmin",
               .summary = "Alternating least squares, with no regularisation",
               .source =
                   "Jain, Netrapalli and Sanghavi, Low-Rank Matrix Completion Using Alternating Minimization",
               .models = {Model::kEntries, Model::kSensing, Model::kBilinear},
               .losses = {Loss::kL2},
               .default_max_iterations = 2000,
               .options =
                   WithStartOptions({RealOption("cg_tolerance", 1e-3, 0, 0.5,
                                                "The relative residual at which conjugate gradients stop"),
                                     CgIterationsOption()})},
      .create = Create<Altmin>};
}

}  // namespace lowrank
