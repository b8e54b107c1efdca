// The subgradient method with geometrically falling steps: Algorithm 2 of the composite paper.
#include <cmath>
#include <limits>

#include "solvers/methods/shared/composite.h"
#include "solvers/methods/shared/options.h"

namespace lowrank {
namespace {

class GeometricSubgradient final : public CompositeMethod {
 public:
  explicit GeometricSubgradient(const Task& task)
      : CompositeMethod(task),
        first_length_(Option<double>(settings(), "step_size")),
        decay_(Option<double>(settings(), "decay")) {}

  // The loss need not fall while the steps are long, and they shrink to the tolerance by themselves.
  [[nodiscard]] int patience() const override { return std::numeric_limits<int>::max(); }

 private:
  void Advance(Iterate& iterate) override {
    const Matrix subgradient = Subgradient(iterate);
    const double norm = subgradient.norm();
    const double length = first_length_ * std::pow(decay_, steps_taken());
    iterate.figures["step_size"] = length;
    if (norm > 0) {
      MoveTo(fit().point() - length * std::sqrt(unit()) / norm * subgradient, iterate);
      return;
    }
    RecordLoss(LossOf(fit().residual()), iterate);
    DeclareStationary(iterate);
  }

  const double first_length_;
  const double decay_;
};

}  // namespace

MethodEntry SubgradientEntry() {
  return {.info = CompositeInfo(
              "subgradient",
              "Subgradient steps of geometrically falling length; tolerates outliers under the l1 loss",
              {StepSizeOption(
                   1, "The first step's length, in square roots of the start's largest singular value"),
               RealOption("decay", 0.98, kTinyOption, 1, "Each step's length over the one before")}),
          .create = Create<GeometricSubgradient>};
}

}  // namespace lowrank
