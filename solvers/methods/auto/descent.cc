#include "solvers/methods/auto/descent.h"

#include <algorithm>
#include <cmath>

namespace lowrank {

Vector Ridge(const Operator& op, const Vector& s, double deviation) {
  const Geometry& geometry = op.geometry();
  const auto count = static_cast<double>(op.total_size());
  const double spare = std::max(count - geometry.DegreesOfFreedom(s.size()), count / 10);
  const double variance = deviation * deviation * count / spare;
  const double least = std::sqrt(variance * static_cast<double>(geometry.stacked_rows()) / op.gain());
  return 0.5 * variance * std::sqrt(static_cast<double>(geometry.rows * geometry.cols)) *
         s.cwiseMax(std::max(least, 1e-30 * s.maxCoeff())).cwiseInverse();
}

Index LiveComponents(const Operator& op, const Vector& s, double deviation) {
  const double dead = std::max(0.02 * deviation * NoiseEdge(op), 1e-15 * s(0));
  return std::max<Index>((s.array() > dead).count(), 1);
}

}  // namespace lowrank
