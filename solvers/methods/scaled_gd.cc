// Scaled gradient descent: each factor's gradient times the inverse of the other's Gram matrix.
#include <limits>

#include "solvers/linalg/dense.h"
#include "solvers/methods/shared/blocks.h"
#include "solvers/methods/shared/descent.h"
#include "solvers/methods/shared/options.h"

namespace lowrank {
namespace {

class ScaledGd final : public DescentMethod {
 public:
  explicit ScaledGd(const Task& task) : DescentMethod(task) {}

 private:
  void Advance(Iterate& iterate) override {
    const Matrix gradient = Gradient();
    const Matrix& point = fit().point();
    const Matrix left = Scaled(geometry().Left(gradient), geometry().Right(point));
    const Matrix right =
        geometry().psd ? Matrix() : Scaled(geometry().Right(gradient), geometry().Left(point));
    Descend(gradient, geometry().Stack(left, right), iterate);
  }

  // gradient (other^H other)^-1.
  [[nodiscard]] Matrix Scaled(const MatrixView& gradient, const MatrixView& other) const {
    const Matrix factor = RealFactor(geometry(), other);
    const Matrix gram = InnerProducts(team(), factor, factor);
    // Unit columns keep the inverse accurate however far apart the singular values are.
    const Vector unit = gram.diagonal().cwiseMax(std::numeric_limits<double>::min()).array().rsqrt();
    const Matrix inverse =
        LeastSquares(Matrix(unit.asDiagonal() * ScaledColumns(gram, unit)), Matrix(unit.asDiagonal()));
    return Product(team(), RealFactor(geometry(), gradient),
                   Matrix(unit.asDiagonal() * inverse.leftCols(gradient.cols())));
  }
};

}  // namespace

MethodEntry ScaledGdEntry() {
  return {
      .info = {.name = "scaled-gd",
               .summary = "Gradient descent scaled by the factors' Gram matrices, at a rate free of the "
                          "condition number",
               .source =
                   "Tong, Ma and Chi, Accelerating Ill-Conditioned Low-Rank Matrix Estimation via Scaled "
                   "Gradient Descent",
               .models = EveryModel(),
               .losses = {Loss::kL2},
               .takes_psd = true,
               .default_max_iterations = kLinearRateIterations,
               .options = WithStartOptions({StepSizeOption(0.5, "The longest step"), LineSearchOption()})},
      .create = Create<ScaledGd>};
}

}  // namespace lowrank
