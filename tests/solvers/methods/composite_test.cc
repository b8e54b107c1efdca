// The methods of the composite paper beside its algorithms, written out with dense matrices.
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <vector>

#include "tests/solvers/methods/tiny.h"

namespace lowrank::tiny {
namespace {

constexpr Spec kQuadratic = {
    .model = Model::kQuadratic, .rows = 6, .count = 70, .symmetrized = true, .outliers = 0.15};
constexpr Spec kBilinear = {.model = Model::kBilinear, .rows = 6, .cols = 5, .count = 90, .outliers = 0.15};
constexpr Spec kCompletion = {.count = 55, .psd = true};
constexpr Spec kRobustPca = {.rows = 12, .rank = 1, .count = 144, .psd = true, .outliers = 0.1};

Matrix WithShortRows(Matrix factors, double bound) {
  for (Index i = 0; i < factors.rows(); ++i) factors.row(i) *= std::min(1.0, bound / factors.row(i).norm());
  return factors;
}

double LongestRow(const Matrix& factors) { return factors.rowwise().norm().maxCoeff(); }

TEST(Polyak, FollowsAlgorithm1WithAKnownOptimum) {
  const Instance instance(kQuadratic);
  const double optimum = instance.Residual(instance.truth).lpNorm<1>();
  const Settings settings = instance.Near("polyak", {{"optimum", optimum}}, Loss::kL1);
  Matrix z = instance.start;
  EXPECT_TRUE(instance.Follows(settings, 8, [&] {
    const Vector residual = instance.Residual(z);
    const Matrix subgradient = instance.Pullback(z, -residual.cwiseSign());
    z -= (residual.lpNorm<1>() - optimum) / subgradient.squaredNorm() * subgradient;
    return instance.Dense(z);
  }));
  const Solution solution = Solve(instance.measurements(), settings);
  EXPECT_LT(instance.Error(solution), 1e-9);
  EXPECT_NEAR(solution.objective, optimum, 1e-9 * optimum);
}

TEST(Polyak, FollowsAlgorithm4OnNoisyEntriesWithBoundedRows) {
  const Instance instance({.count = 55, .psd = true, .noise = 0.01});
  const double bound = 0.9 * LongestRow(instance.start);
  Matrix z = WithShortRows(instance.start, bound);
  EXPECT_TRUE(instance.Follows(instance.Near("polyak", {{"row_norm_bound", bound}}), 8, [&] {
    const Vector residual = instance.Residual(z);
    const Matrix subgradient = instance.Pullback(z, -residual.normalized());
    z = WithShortRows(z - residual.norm() / subgradient.squaredNorm() * subgradient, bound);
    return instance.Dense(z);
  }));
}

TEST(Subgradient, FollowsAlgorithm2) {
  for (const Spec& spec : {kQuadratic, kBilinear}) {
    const Instance instance(spec);
    double length = std::sqrt(ThinSvd(instance.Dense(instance.start)).s(0));
    Matrix z = instance.start;
    EXPECT_TRUE(instance.Follows(instance.Near("subgradient", {}, Loss::kL1), 8, [&] {
      z -= length * instance.Pullback(z, -instance.Residual(z).cwiseSign()).normalized();
      length *= 0.98;
      return instance.Dense(z);
    }));
  }
}

// The subproblems are solved here by reweighted least squares, which shares nothing with ADMM: each norm is
// replaced by the quadratic that touches it from above.
constexpr double kSmoothing = 1e-11;
constexpr int kRounds = 1500;

// The minimiser of sum(weights (J d - target)^2) + sum(damping d^2).
Vector SolveWeighted(const Matrix& jacobian, const Vector& weights, const Vector& target,
                     const Vector& damping) {
  const Matrix weighted = weights.asDiagonal() * jacobian;
  Matrix normal = Product(weighted, jacobian, Transpose::kFirst);
  normal.diagonal() += damping;
  const Matrix root = InvertTriangle(Cholesky(normal).value());
  return Flat(Product(root, Product(root, Product(weighted, target, Transpose::kFirst), Transpose::kFirst)));
}

// `curvature` gives, for each row of a step, the second derivative of the proximal term's quadratic there.
Matrix ProxLinearStep(const Instance& instance, const Matrix& z, Loss loss,
                      const std::function<Vector(const Matrix&)>& curvature) {
  const Matrix jacobian = instance.Derivative(z);
  const Vector residual = instance.Residual(z);
  Matrix step = Matrix::Constant(z.rows(), z.cols(), 0.01);
  for (int round = 0; round < kRounds; ++round) {
    Vector sizes = (Flat(Product(jacobian, Flat(step))) - residual).cwiseAbs();
    if (loss == Loss::kL2) sizes.setConstant(sizes.norm());
    const Vector damping = Flat(curvature(step).replicate(1, z.cols()));
    const Vector next = SolveWeighted(jacobian, sizes.cwiseMax(kSmoothing).cwiseInverse(), residual, damping);
    const double change = (next - Flat(step)).norm();
    step = Shaped(next, z.rows(), z.cols());
    if (change < 1e-10) break;
  }
  return z + step;
}

Settings Exact(const Instance& instance, Loss loss, Options options = {}) {
  options.insert({{"admm_tolerance", 1e-9}, {"admm_iterations", std::int64_t{5000}}});
  return instance.Near("prox-linear", std::move(options), loss);
}

TEST(ProxLinear, FollowsAlgorithm3) {
  for (const Spec& spec : {kQuadratic, kBilinear}) {
    const Instance instance(spec);
    const double beta =
        3 * std::sqrt(instance.Gain() * static_cast<double>(spec.count)) * (instance.spec.psd ? 2 : 1);
    Matrix z = instance.start;
    EXPECT_TRUE(instance.Follows(
        Exact(instance, Loss::kL1, {{"proximal_weight", 3.0}}), 2,
        [&] {
          z = ProxLinearStep(instance, z, Loss::kL1,
                             [&](const Matrix&) { return Vector::Constant(z.rows(), beta); });
          return instance.Dense(z);
        },
        1e-5));
  }
}

TEST(ProxLinear, FollowsTheCompletionForm) {
  const Instance instance(kCompletion);
  constexpr double kEpsilon = 0.1;
  const double p = 55.0 / 81;
  Matrix z = instance.start;
  EXPECT_TRUE(instance.Follows(
      Exact(instance, Loss::kL2, {{"epsilon", kEpsilon}}), 2,
      [&] {
        const double smallest = ThinSvd(instance.Dense(z)).s(1);
        z = ProxLinearStep(instance, z, Loss::kL2, [&](const Matrix& step) {
          return Vector::Constant(
              z.rows(), 2 * std::sqrt(p * (1 + kEpsilon)) + std::sqrt(p * kEpsilon * smallest) / step.norm());
        });
        return instance.Dense(z);
      },
      1e-6));
}

TEST(ProxLinear, FollowsTheL1FormOfRobustPca) {
  const Instance instance(kRobustPca);
  constexpr double kGamma = 0.3;
  Matrix z = instance.start;
  EXPECT_TRUE(instance.Follows(
      Exact(instance, Loss::kL1, {{"gamma", kGamma}}), 2,
      [&] {
        z = ProxLinearStep(instance, z, Loss::kL1, [&](const Matrix& step) -> Vector {
          const Vector norms = step.rowwise().norm().cwiseMax(kSmoothing);
          return norms.sum() / kGamma * norms.cwiseInverse();
        });
        return instance.Dense(z);
      },
      5e-5));
}

// The nearest square matrix whose columns have an l1 norm of at most `bound`, by sorting.
Vector WithLightColumns(const Vector& values, Index side, double bound) {
  Vector projected = values;
  for (Index j = 0; j < side; ++j) {
    std::vector<double> sizes(side);
    for (Index i = 0; i < side; ++i) sizes[i] = std::abs(values(i * side + j));
    std::ranges::sort(sizes, std::greater());
    double sum = 0;
    double threshold = 0;
    for (Index i = 0; i < side; ++i) {
      sum += sizes[i];
      threshold = std::max(threshold, (sum - bound) / static_cast<double>(i + 1));
    }
    for (Index k = j; k < values.size(); k += side)
      projected(k) -= std::clamp(values(k), -threshold, threshold);
  }
  return projected;
}

TEST(ProxLinear, FollowsTheEuclideanFormOfRobustPca) {
  const Instance instance(kRobustPca);
  constexpr double kBound = 2;
  constexpr double kBeta = 2;
  const double sparse_beta = kBeta / instance.start.squaredNorm();
  Matrix z = instance.start;
  EXPECT_TRUE(instance.Follows(
      Exact(instance, Loss::kRobust, {{"column_bound", kBound}}), 2,
      [&] {
        const Matrix jacobian = instance.Derivative(z);
        const Vector residual = instance.Residual(z);
        const Vector before = WithLightColumns(residual, 12, kBound);
        Vector sparse = before;
        Vector step = Vector::Zero(z.size());
        for (int round = 0; round < 100; ++round) {
          const Vector left = residual - Flat(Product(jacobian, step));
          const double weight = 1 / (left - sparse).norm();
          sparse =
              WithLightColumns((weight * left + sparse_beta * before) / (weight + sparse_beta), 12, kBound);
          step = SolveWeighted(jacobian, Vector::Constant(144, weight), residual - sparse,
                               Vector::Constant(z.size(), kBeta));
        }
        z += Shaped(step, z.rows(), z.cols());
        return instance.Dense(z);
      },
      1e-6));
}

TEST(ProxLinear, KeepsRowsWithinTheirBound) {
  const Instance instance(kCompletion);
  const auto longest = [&](const Options& options) {
    const Solution solution = Solve(instance.measurements(), instance.Near("prox-linear", options));
    return std::sqrt(Dense(solution.factors).diagonal().maxCoeff());
  };
  const double free = LongestRow(instance.truth);
  EXPECT_NEAR(longest({{"row_norm_bound", 0.8 * free}}), 0.8 * free, 1e-3);
  EXPECT_NEAR(longest({{"row_norm_bound", 1.1 * free}}), free, 1e-8);
}

TEST(RobustSolvers, RecoverTheMatrixAndNameTheOutliers) {
  const Instance instance({.rows = 30, .count = 900, .psd = true, .outliers = 0.08});
  for (const auto& [solver, loss] :
       {std::pair{"risro", Loss::kRobust}, std::pair{"subgradient", Loss::kL1},
        std::pair{"prox-linear", Loss::kL1}, std::pair{"prox-linear", Loss::kRobust}}) {
    SCOPED_TRACE(solver);
    const Solution solution = Solve(instance.measurements(), instance.Cold(solver, {}, loss));
    EXPECT_LT(instance.Error(solution), 1e-8) << solution.termination_detail;
    EXPECT_EQ(solution.outliers.value().index, instance.corrupted);
  }
}

}  // namespace
}  // namespace lowrank::tiny
