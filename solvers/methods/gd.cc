// Gradient descent on the factors: Procrustes flow, and on intensities Wirtinger flow.
#include "solvers/methods/shared/descent.h"
#include "solvers/methods/shared/options.h"

namespace lowrank {
namespace {

class Gd final : public DescentMethod {
 public:
  explicit Gd(const Task& task) : DescentMethod(task) {}

 private:
  void Advance(Iterate& iterate) override {
    const Matrix gradient = Gradient();
    Descend(gradient, gradient / unit(), iterate);
  }
};

}  // namespace

MethodEntry GdEntry() {
  return {
      .info = {.name = "gd",
               .summary = "Gradient descent on the factors; Wirtinger flow on intensities",
               .source =
                   "Tu, Boczar, Simchowitz, Soltanolkotabi and Recht, Low-Rank Solutions of Linear Matrix "
                   "Equations via Procrustes Flow",
               .models = EveryModel(),
               .losses = {Loss::kL2},
               .takes_psd = true,
               .default_max_iterations = kLinearRateIterations,
               .options = WithStartOptions(
                   {StepSizeOption(
                        1, "The longest step, in units of one over the start's largest singular value"),
                    LineSearchOption(), BalanceOption()})},
      .create = Create<Gd>};
}

}  // namespace lowrank
