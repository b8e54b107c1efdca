// The Polyak subgradient method: Algorithm 1 of the composite paper when the optimum is the loss's true least
// value, and Algorithm 4 when it is that of the noiseless problem.
#include "solvers/core/text.h"
#include "solvers/methods/shared/composite.h"
#include "solvers/methods/shared/options.h"

namespace lowrank {
namespace {

class Polyak final : public CompositeMethod {
 public:
  explicit Polyak(const Task& task)
      : CompositeMethod(task), optimum_(Option<double>(settings(), "optimum") / problem().scale) {}

 private:
  void Advance(Iterate& iterate) override {
    const double loss = LossOf(fit().residual());
    const Matrix subgradient = Subgradient(iterate);
    const double square = subgradient.squaredNorm();
    if (loss > optimum_ && square > 0) {
      MoveTo(fit().point() - (loss - optimum_) / square * subgradient, iterate);
      return;
    }
    RecordLoss(loss, iterate);
    DeclareStationary(iterate);
    if (loss <= optimum_)
      iterate.detail = Text("The loss ", *iterate.objective, " has reached the given optimum.");
  }

  const double optimum_;
};

}  // namespace

MethodEntry PolyakEntry() {
  return {
      .info = CompositeInfo(
          "polyak", "Subgradient steps of Polyak's length, for a loss whose least value is known",
          {RealOption(
              "optimum", 0, 0, kNoBound,
              "The least value of the loss, in the data's units; with outliers, the sum of their sizes")}),
      .create = Create<Polyak>};
}

}  // namespace lowrank
