#include "solvers/methods/auto/misfit.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "solvers/core/outliers.h"
#include "solvers/core/totals.h"

namespace lowrank {
namespace {

// Added under the square root of an intensity, as shares of the measured one and of a typical one (Gao, Sun,
// Wang and Xu, "Perturbed amplitude flow for phase retrieval").
constexpr double kOwnSoftening = 0.3;
constexpr double kCommonSoftening = 0.01;

}  // namespace

void Misfit::Begin(const Aim& aim, double scale) {
  aim_ = aim;
  scale_ = scale > 0 ? scale : std::numeric_limits<double>::infinity();
  local_scales_.resize(0);
  if (typical_ > 0 || plain()) return;
  typical_ = Median(*problem_.op, problem_.y);
  if (typical_ == 0) typical_ = 1;
}

double Misfit::Root(Index i, double intensity) const {
  const double softening = kOwnSoftening * std::max(problem_.y(i), 0.0) + kCommonSoftening * typical_;
  return std::sqrt((std::max(intensity, 0.0) + softening) / typical_);
}

// A line that fits worse than the rest is judged on its own scale, or it would be given up as outliers; it
// then counts for less, so that a line beyond saving does not hold back the others.
double Misfit::Penalise(Index i, double residual) const {
  if (aim_.penalty == Penalty::kSquare) return residual * residual;
  if (aim_.penalty == Penalty::kHuber) {
    return std::abs(residual) <= scale_ ? residual * residual : scale_ * (2 * std::abs(residual) - scale_);
  }
  const double local = local_scales_.size() > 0 ? local_scales_(i) : scale_;
  return scale_ * local * std::log1p(residual / local * (residual / local));
}

double Misfit::Weight(Index i, double residual) const {
  if (aim_.penalty == Penalty::kSquare) return 1;
  if (aim_.penalty == Penalty::kHuber) return scale_ / std::max(std::abs(residual), scale_);
  const double local = local_scales_.size() > 0 ? local_scales_(i) : scale_;
  return scale_ / (local + residual * (residual / local));
}

double Misfit::Try(const Vector& fitted) {
  const Vector& y = problem_.y;
  residual_.resize(y.size());
  return SumOver(*problem_.op, [&](Range range) {
    double sum = 0;
    for (Index i = range.begin; i < range.end; ++i) {
      residual_(i) = aim_.on_amplitudes
                         ? 2 * (std::max(y(i), 0.0) - fitted(i)) / (Root(i, y(i)) + Root(i, fitted(i)))
                         : y(i) - fitted(i);
      sum += Penalise(i, residual_(i));
    }
    return sum;
  });
}

void Misfit::Accept(const Vector& fitted, Standing& standing) {
  const Operator& op = *problem_.op;
  const Vector& y = problem_.y;
  standing.residual_norm = std::sqrt(SumOver(
      op, [&](Range range) { return (y - fitted).segment(range.begin, range.size()).squaredNorm(); }));
  if (aim_.penalty == Penalty::kSquare) {
    standing.deviation = Norm(op, residual_) / std::sqrt(static_cast<double>(op.total_size()));
  } else {
    const double quantile = Quantile(op, residual_, InlierLevel(op, standing.x.rank()));
    standing.deviation = kDeviationsPerMedian * quantile;
    Rescale(quantile, standing.x.rank());
    standing.scale = scale_;
    standing.magnitudes = SumOver(
        op, [&](Range range) { return (y - fitted).segment(range.begin, range.size()).cwiseAbs().sum(); });
  }

  pull_.resize(y.size());
  weights_.resize(plain() ? 0 : y.size());
  value_ = SumOver(op, [&](Range range) {
    double sum = 0;
    for (Index i = range.begin; i < range.end; ++i) {
      const double slope = aim_.on_amplitudes ? 1 / Root(i, fitted(i)) : 1;
      const double weight = Weight(i, residual_(i));
      pull_(i) = slope * weight * residual_(i);
      if (!plain()) weights_(i) = slope * slope * weight;
      sum += Penalise(i, residual_(i));
    }
    return sum;
  });
  standing.loss = SumOver(op, [&](Range range) {
    double sum = 0;
    for (Index i = range.begin; i < range.end; ++i)
      sum += Weight(i, residual_(i)) * residual_(i) * residual_(i) / 2;
    return sum;
  });
}

bool Misfit::Sharpen() {
  if (aim_.penalty != Penalty::kHuber || scale_ <= 1e3 * kRoundingError * typical_) return false;
  scale_ /= 4;
  return true;
}

void Misfit::Rescale(double quantile, Index rank) {
  const double wanted = std::max(kCauchyPerMedian * quantile, kRoundingError * typical_);
  if (aim_.penalty == Penalty::kHuber) {
    if (std::isinf(scale_)) scale_ = wanted;
    return;
  }
  scale_ = std::min(scale_, wanted);
  if (!problem_.pattern) return;
  Vector local = LocalQuantiles(problem_, residual_, {.spare = rank, .exact = false});
  local = (kCauchyPerMedian * local).cwiseMax(scale_);
  // Scales that could rise again would keep the last stage from coming to rest.
  if (aim_.last && local_scales_.size() > 0) local = local.cwiseMin(local_scales_);
  local_scales_ = std::move(local);
}

}  // namespace lowrank
