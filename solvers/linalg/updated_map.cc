#include "solvers/linalg/updated_map.h"

#include <memory>
#include <utility>

#include "solvers/linalg/dense.h"

namespace lowrank {

LinearMap LowRankPlus(Team& team, Matrix left, Matrix right, double scale, LinearMap update) {
  using Shared = std::shared_ptr<const Matrix>;
  const auto side = [&team, scale](const Shared& outer, const Shared& inner, auto& times) {
    return [&team, scale, outer, inner, times = std::move(times)](const MatrixView& block) {
      Matrix product = times(block);
      if (scale != 1) product *= scale;
      AddProduct(team, 1, *outer, InnerProducts(team, *inner, block), product);
      return product;
    };
  };
  const Shared shared_left = std::make_shared<Matrix>(std::move(left));
  const Shared shared_right = std::make_shared<Matrix>(std::move(right));
  return {update.rows, update.cols, side(shared_left, shared_right, update.times),
          side(shared_right, shared_left, update.transposed_times)};
}

}  // namespace lowrank
