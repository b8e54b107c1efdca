// Singular value projection, also known as iterative hard thresholding.
#include "solvers/methods/named.h"
#include "solvers/methods/shared/projected_gradient.h"

namespace lowrank {
namespace {

class Svp final : public Method {
 public:
  explicit Svp(const Task& task) : method_(task), rank_(*task.settings.rank) {}

  Iterate Step() override {
    const bool moved = method_.Step({.most_rank = rank_});
    Iterate iterate = method_.Report();
    if (!moved) DeclareStationary(iterate);
    return iterate;
  }

  [[nodiscard]] int patience() const override { return kLinearRatePatience; }
  [[nodiscard]] Figures State() const override { return {{"step_size", method_.step_size()}}; }

 private:
  ProjectedGradient method_;
  const Index rank_;
};

}  // namespace

MethodEntry SvpEntry() {
  return {
      .info = {.name = "svp",
               .summary =
                   "Singular value projection: a gradient step, then the best approximation of the rank",
               .source = "Jain, Meka and Dhillon, Guaranteed Rank Minimization via Singular Value Projection",
               .models = EveryModel(),
               .losses = {Loss::kL2},
               .takes_psd = true,
               .default_max_iterations = kLinearRateIterations,
               .options = ProjectionOptions()},
      .create = Create<Svp>};
}

}  // namespace lowrank
