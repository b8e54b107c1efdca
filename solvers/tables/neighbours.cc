#include "solvers/tables/neighbours.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "solvers/linalg/dense.h"

namespace lowrank::tables {
namespace {

constexpr Index kNeighbours = 30;

using Neighbours = std::vector<std::pair<double, Index>>;  // squared distance and row, nearest first

std::vector<Neighbours> Nearest(Team& team, const Matrix& points) {
  constexpr Index kBlock = 64;
  const Index count = points.rows();
  const Index kept = std::min(kNeighbours, count - 1);
  const Vector squares = points.rowwise().squaredNorm();
  std::vector<Neighbours> nearest(count);
  team.ForRanges(team.PartsFor(static_cast<double>(count * count)), count, [&](Range range) {
    Neighbours all(count);
    for (Index first = range.begin; first < range.end; first += kBlock) {
      team.Poll();
      const Matrix products =
          Product(points.middleRows(first, std::min(kBlock, range.end - first)), points, Transpose::kSecond);
      for (Index row = first; row < first + products.rows(); ++row) {
        for (Index other = 0; other < count; ++other) {
          all[other] = {std::max(squares(row) + squares(other) - 2 * products(row - first, other), 0.0),
                        other};
        }
        std::swap(all[row], all.back());
        std::partial_sort(all.begin(), all.begin() + kept, all.end() - 1);
        nearest[row].assign(all.begin(), all.begin() + kept);
      }
    }
  });
  return nearest;
}

}  // namespace

bool NeighboursAreAffordable(const Table& table) {
  const auto rows = static_cast<double>(table.rows());
  return table.rows() > 10 && 4 * static_cast<double>(table.entries()) > table.cells() &&
         rows * (table.cells() + 100 * rows) < 5e10 &&
         table.cells() * static_cast<double>(table.short_side()) < 1e9;
}

Estimate NeighbourResiduals(Team& team, const Table& table, const Fold& fold, const Estimate& estimate) {
  Matrix points = ScaledColumns(ToDense(team, estimate), table.scales().cwiseInverse());
  const Lines seen = table.Without(fold);
  std::vector<double> residuals;
  seen.ForEach([&](Index row, Index col, double value) {
    residuals.push_back(value - points(row, col) * table.scales()(col));
  });
  points.rowwise() -= points.colwise().mean().eval();
  const std::vector<Neighbours> nearest = Nearest(team, points);

  std::vector<double> closest(nearest.size());
  std::ranges::transform(nearest, closest.begin(), [](const Neighbours& near) { return near.front().first; });
  std::ranges::sort(closest);
  const double typical = std::max(closest[closest.size() / 2], 1e-6 * closest.back() + 1e-30);

  Matrix sums = Matrix::Zero(table.rows(), table.cols());
  Vector weights;
  for (Index row = 0; row < table.rows(); ++row) {
    weights.setOnes(table.cols());
    for (const auto& [distance, other] : nearest[row]) {
      const double weight = std::pow(typical / (distance + 0.3 * typical), 2);
      for (Index e = seen.start[other]; e < seen.start[other + 1]; ++e) {
        sums(row, seen.index[e]) += weight * residuals[e];
        weights(seen.index[e]) += weight;
      }
    }
    sums.row(row).array() /= weights.transpose().array();
  }
  return FromDense(std::move(sums));
}

Estimate WithinRange(Team& team, const Table& table, const Fold& fold, const Estimate& estimate) {
  const Lines cols = Transposed(table.Without(fold));
  Matrix dense = ToDense(team, estimate);
  for (Index col = 0; col < cols.size(); ++col) {
    dense.col(col) =
        dense.col(col).cwiseMax(cols.values(col).minCoeff()).cwiseMin(cols.values(col).maxCoeff());
  }
  return FromDense(std::move(dense));
}

}  // namespace lowrank::tables
