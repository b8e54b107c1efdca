// The smooth first-order methods beside their algorithms, written out with dense matrices.
#include <gtest/gtest.h>

#include <cmath>

#include "tests/solvers/methods/tiny.h"

namespace lowrank::tiny {
namespace {

constexpr Spec kSensing = {.model = Model::kSensing, .count = 90};

Options Constant(double step, Options options = {}) {
  options.insert({{"step_size", step}, {"line_search", false}});
  return options;
}

Matrix Gram(const Matrix& factor) { return Times(Transposed(factor), factor); }

Matrix Stacked(const Matrix& left, const Matrix& right) {
  Matrix both(left.rows() + right.rows(), left.cols());
  both << left, right;
  return both;
}

// The gradient of |L^T L - R^T R|^2 / 8.
Matrix BalanceGradient(const Instance& instance, const Matrix& point) {
  const Matrix left = instance.Left(point);
  const Matrix right = instance.Right(point);
  return Stacked(Times(left, Gram(left) - Gram(right)), Times(right, Gram(right) - Gram(left))) / 2;
}

double Largest(const Matrix& x) { return ThinSvd(x).s(0); }

TEST(Gd, FollowsProcrustesFlow) {
  const Instance instance(kSensing);
  const double step = 0.3 / Largest(instance.Dense(instance.start));
  Matrix z = instance.start;
  EXPECT_TRUE(instance.Follows(instance.Near("gd", Constant(0.3)), 6, [&] {
    const Matrix g = instance.Adjoint(-instance.Residual(z)) / instance.Gain();
    const Matrix loss = Stacked(Times(g, instance.Right(z)), Times(Transposed(g), instance.Left(z)));
    z -= step * (loss + BalanceGradient(instance, z));
    return instance.Dense(z);
  }));
}

TEST(Gd, IsWirtingerFlowOnIntensities) {
  for (const bool complex : {false, true}) {
    const Instance instance({.model = Model::kQuadratic, .rank = 1, .count = 80, .complex = complex});
    const double step = 0.1 / instance.start.squaredNorm();
    Matrix z = instance.start;
    EXPECT_TRUE(instance.Follows(instance.Near("gd", Constant(0.1)), 6, [&] {
      z += step / instance.Gain() * Times(instance.Adjoint(instance.Residual(z)), z);
      return instance.Dense(z);
    }));
  }
}

TEST(Gd, ReportsDivergenceOfAConstantStepThatTheLineSearchSurvives) {
  const Instance instance(kSensing);
  EXPECT_EQ(Solve(instance.measurements(), instance.Near("gd", Constant(50))).termination,
            Termination::kDiverged);
  EXPECT_LT(instance.Error(Solve(instance.measurements(), instance.Near("gd", {{"step_size", 50.0}}))), 1e-9);
}

TEST(ScaledGd, FollowsItsAlgorithm) {
  const Instance instance(kSensing);
  Matrix z = instance.start;
  EXPECT_TRUE(instance.Follows(instance.Near("scaled-gd", Constant(0.4)), 6, [&] {
    const Matrix g = instance.Adjoint(-instance.Residual(z)) / instance.Gain();
    const Matrix left = instance.Left(z);
    const Matrix right = instance.Right(z);
    z -= 0.4 * Stacked(Times(Times(g, right), Inverse(Gram(right))),
                       Times(Times(Transposed(g), left), Inverse(Gram(left))));
    return instance.Dense(z);
  }));
}

// Algorithm 1 of the SVRG paper. Batch i holds measurements i, i + batches, and so on.
struct LiteralSvrg {
  static constexpr std::int64_t kBatches = 4;
  static constexpr std::int64_t kInnerSteps = 6;

  Matrix operator()() {
    const auto batch_gradient = [&](const Matrix& at, Index batch) -> Matrix {
      Vector residual = instance.Residual(at);
      for (Index k = 0; k < residual.size(); ++k) residual(k) *= k % kBatches == batch ? kBatches : 0;
      return instance.Pullback(at, -residual) / gain;
    };
    Random random(Random(0)() + epoch++);
    const auto draw = [&](double count) { return static_cast<Index>(random.Uniform() * count); };
    const Matrix snapshot = z;
    const Matrix full = instance.Pullback(snapshot, -instance.Residual(snapshot)) / gain;
    for (Index t = keep_last ? kInnerSteps : 1 + draw(kInnerSteps); t > 0; --t) {
      const Index i = draw(kBatches);
      z -= step * (batch_gradient(z, i) + BalanceGradient(instance, z) - batch_gradient(snapshot, i) + full);
    }
    return instance.Dense(z);
  }

  const Instance& instance;
  bool keep_last;
  Matrix z = instance.start;
  double gain = instance.Gain();
  double step = 0.1 / Largest(instance.Dense(instance.start));
  int epoch = 0;
};

TEST(Svrg, FollowsAlgorithm1) {
  for (const Model model : {Model::kEntries, Model::kSensing, Model::kBilinear}) {
    for (const std::string snapshot : {"random", "last"}) {
      SCOPED_TRACE(std::string(ModelName(model)) + " " + snapshot);
      const Instance instance({.model = model});
      const Options options = Constant(0.1, {{"batches", LiteralSvrg::kBatches},
                                             {"inner_steps", LiteralSvrg::kInnerSteps},
                                             {"snapshot", snapshot}});
      EXPECT_TRUE(
          instance.Follows(instance.Near("svrg", options), 3, LiteralSvrg{instance, snapshot == "last"}));
    }
  }
}

TEST(Svrg, BeginsWithStepsOfProjectedGradient) {
  const Instance instance(kSensing);
  Settings projection = instance.Cold("svp");
  projection.max_iterations = 3;
  Settings warm = instance.Cold("svrg");
  warm.start = Solve(instance.measurements(), projection).factors;
  Settings cold = instance.Cold("svrg", {{"initialization_steps", std::int64_t{3}}});
  cold.max_iterations = warm.max_iterations = 1;
  const Matrix expected = Dense(Solve(instance.measurements(), warm).factors);
  EXPECT_LT((Dense(Solve(instance.measurements(), cold).factors) - expected).norm(), 1e-10 * expected.norm());
}

TEST(Twf, FollowsItsAlgorithm) {
  for (const bool complex : {false, true}) {
    const Instance instance({.model = Model::kQuadratic, .rank = 1, .count = 80, .complex = complex});
    Matrix z = instance.start;
    const Options options = {{"upper_threshold", 1.8}, {"residual_threshold", 2.0}};
    const double variance = instance.TraceGain();
    EXPECT_TRUE(instance.Follows(instance.Near("twf", options), 6, [&] {
      const Vector fitted = instance.Apply(instance.Dense(z));
      const Vector residual = instance.y - fitted;
      Vector terms = residual.cwiseQuotient(fitted);
      for (Index k = 0; k < terms.size(); ++k) {
        const double ratio = std::sqrt(fitted(k) / variance) / z.norm();
        if (ratio < 0.3 || ratio > 1.8 || std::abs(residual(k)) > 2 * residual.cwiseAbs().mean() * ratio)
          terms(k) = 0;
      }
      z += 2 * 0.2 / (80 * variance) * Times(instance.Adjoint(terms), z);
      return instance.Dense(z);
    }));
  }
}

TEST(Altmin, SolvesForEachFactorInTurn) {
  for (const Model model : {Model::kEntries, Model::kSensing}) {
    const Instance instance({.model = model});
    Matrix right = instance.Right(instance.start);
    const auto solve = [&](Index rows, const std::function<Matrix(const Matrix&)>& product) {
      return Shaped(Flat(LeastSquares(instance.Columns(rows, 2, product), instance.y)), rows, 2);
    };
    EXPECT_TRUE(instance.Follows(instance.Near("altmin", {{"cg_tolerance", 1e-13}}), 4, [&] {
      const Matrix left = solve(9, [&](const Matrix& unit) { return Times(unit, Transposed(right)); });
      right = solve(7, [&](const Matrix& unit) { return Times(left, Transposed(unit)); });
      return Times(left, Transposed(right));
    }));
  }
}

TEST(Svp, FollowsItsAlgorithm) {
  for (const Spec& spec :
       {kSensing, Spec{.count = 60, .psd = true},
        Spec{.model = Model::kQuadratic, .rows = 5, .complex = true, .symmetrized = true}}) {
    SCOPED_TRACE(ModelName(spec.model));
    const Instance instance(spec);
    const Index rank = spec.complex ? 4 : 2;
    Matrix x = 0 * instance.Dense(instance.truth);
    EXPECT_TRUE(instance.Follows(instance.Cold("svp", Constant(0.4)), 6, [&] {
      const Matrix moved = x + 0.4 / instance.Gain() * instance.Adjoint(instance.y - instance.Apply(x));
      return x = Dense(Best(moved, rank, instance.spec.psd));
    }));
  }
}

Matrix SoftThreshold(const Matrix& x, double threshold) {
  LowRank svd = ThinSvd(x);
  svd.s = (svd.s.array() - threshold).max(0);
  return Dense(svd);
}

Settings Convex(const Instance& instance, Options options) {
  Settings settings = instance.Cold("nuclear", std::move(options));
  settings.rank.reset();
  return settings;
}

TEST(Nuclear, FollowsAcceleratedProximalGradient) {
  const Instance instance(kSensing);
  constexpr double kPenalty = 20;
  const double step = 0.2 / instance.Gain();
  Matrix x = Matrix::Zero(9, 7);
  Matrix z = x;
  double t = 1;
  EXPECT_TRUE(instance.Follows(
      Convex(instance, Constant(0.2, {{"penalty", kPenalty}, {"continuation", 0.0}})), 6, [&] {
        const Matrix next =
            SoftThreshold(z + step * instance.Adjoint(instance.y - instance.Apply(z)), step * kPenalty);
        const double next_t = (1 + std::sqrt(1 + 4 * t * t)) / 2;
        z = next + (t - 1) / next_t * (next - x);
        t = next_t;
        return x = next;
      }));
}

TEST(Nuclear, IsSoftImputeWithoutAcceleration) {
  const Instance instance({.noise = 0.2});
  const Options options =
      Constant(50.0 / 63, {{"penalty", 0.7}, {"continuation", 0.0}, {"acceleration", false}});
  Matrix x = Matrix::Zero(9, 7);
  EXPECT_TRUE(instance.Follows(Convex(instance, options), 6, [&] {
    for (Index k = 0; k < instance.y.size(); ++k) x(instance.row[k], instance.col[k]) = instance.y(k);
    return x = SoftThreshold(x, 0.7);
  }));
}

TEST(Nuclear, ReachesTheConvexMinimumThroughContinuationAndPartialSvds) {
  const Instance instance({.rows = 60, .cols = 50, .count = 1200, .noise = 0.3});
  constexpr double kPenalty = 3;
  const Solution solution = Solve(instance.measurements(), Convex(instance, {{"penalty", kPenalty}}));
  const Matrix x = Dense(solution.factors);
  const Vector residual = instance.y - instance.Apply(x);
  EXPECT_LT((SoftThreshold(x + instance.Adjoint(residual), kPenalty) - x).norm(), 1e-9 * x.norm());
  EXPECT_NEAR(solution.objective, residual.squaredNorm() / 2 + kPenalty * ThinSvd(x).s.sum(), 1e-8);
  EXPECT_GT(solution.factors.rank(), instance.spec.rank);
  EXPECT_TRUE(solution.warnings.empty());
}

TEST(Nuclear, GivesZeroAboveTheCriticalPenalty) {
  const Instance instance({});
  const double critical = Largest(instance.Adjoint(instance.y));
  EXPECT_EQ(Solve(instance.measurements(), Convex(instance, {{"penalty", 1.01 * critical}})).factors.rank(),
            0);
  EXPECT_EQ(Solve(instance.measurements(), Convex(instance, {{"penalty", 0.99 * critical}})).factors.rank(),
            1);
}

}  // namespace
}  // namespace lowrank::tiny
