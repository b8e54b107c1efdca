// MatrixIRLS and RISRO beside their papers' algorithms, written out with dense matrices.
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "tests/solvers/methods/tiny.h"

namespace lowrank::tiny {
namespace {

// Algorithm 1, with the weight operator of Definition 2.1 as a matrix and step (5) solved by (15).
class LiteralIrls {
 public:
  explicit LiteralIrls(const Instance& instance)
      : instance_(instance), inverse_weights_(Identity(instance.a.cols())) {}

  Matrix operator()() {
    const Spec& spec = instance_.spec;
    const Matrix spread = Times(inverse_weights_, Transposed(instance_.a));
    const Matrix x = Shaped(Flat(Times(spread, LeastSquares(Times(instance_.a, spread), instance_.y))),
                            spec.rows, spec.cols);
    const LowRank svd = ThinSvd(x);
    smoothing_ = std::min(smoothing_, svd.s(spec.rank));
    most_active = std::max(most_active, (svd.s.array() > smoothing_).count());

    // The weights divide the entries of U^T Z V by max(s_i, smoothing) max(s_j, smoothing).
    const Vector excess = svd.s.cwiseMax(smoothing_).array() - smoothing_;
    const Matrix left = smoothing_ * Identity(spec.rows) + Dense(LowRank{svd.u, excess, svd.u});
    const Matrix right = smoothing_ * Identity(spec.cols) + Dense(LowRank{svd.v, excess, svd.v});
    for (Index i = 0; i < spec.rows; ++i) {
      for (Index j = 0; j < spec.rows; ++j) {
        inverse_weights_.block(i * spec.cols, j * spec.cols, spec.cols, spec.cols) = left(i, j) * right;
      }
    }
    return Dense(Best(x, spec.rank));
  }

  Index most_active = 0;

 private:
  const Instance& instance_;
  Matrix inverse_weights_;
  double smoothing_ = std::numeric_limits<double>::infinity();
};

TEST(MatrixIrls, FollowsAlgorithm1) {
  const Instance instance({});
  EXPECT_TRUE(
      instance.Follows(instance.Cold("matrix-irls", {{"cg_tolerance", 1e-13}}), 5, LiteralIrls(instance)));
}

TEST(MatrixIrls, FollowsAlgorithm1WhenMoreValuesThanTheRankAreActive) {
  const Instance instance({.rows = 14, .cols = 12, .rank = 1, .count = 80, .noise = 0.1});
  LiteralIrls literal(instance);
  const Options options = {{"cg_tolerance", 1e-13}, {"max_active_rank", std::int64_t{12}}};
  EXPECT_TRUE(instance.Follows(instance.Cold("matrix-irls", options), 15, std::ref(literal)));
  EXPECT_GT(literal.most_active, instance.spec.rank);
}

TEST(MatrixIrls, RecoversAMatrixTooLargeForExactSvds) {
  const Instance instance({.rows = 50, .cols = 40, .count = 700});
  EXPECT_LT(instance.Error(Solve(instance.measurements(), instance.Cold("matrix-irls"))), 1e-10);
}

struct Sketch {
  Matrix b, d1, d2;
};

// Steps 3 and 4 of Algorithm 1, on the measurements of weight one.
Sketch SolveSketched(const Instance& instance, const Matrix& u, const Matrix& v, const Vector& weights) {
  const Index rank = u.cols();
  const auto covariates = [&](const Matrix& left, const Matrix& right) {
    return instance.Columns(left.cols(), right.cols(),
                            [&](const Matrix& unit) { return Times(left, Times(unit, Transposed(right))); });
  };
  const Matrix first = covariates(Complement(u), v);
  const Matrix second = covariates(u, Complement(v));
  Matrix design(instance.y.size(), rank * rank + first.cols() + second.cols());
  design << covariates(u, v), first, second;
  const Vector solved =
      Flat(LeastSquares(weights.asDiagonal() * design, weights.cwiseProduct(instance.y).eval()));
  return {Shaped(solved.head(rank * rank), rank, rank),
          Shaped(solved.segment(rank * rank, first.cols()), u.rows() - rank, rank),
          Transposed(Shaped(solved.tail(second.cols()), rank, v.rows() - rank))};
}

// Steps 5 to 7, with the move from X^t shortened to `length`.
Matrix RisroStep(const Instance& instance, const Matrix& x, const Vector& weights, double length = 1) {
  const LowRank svd = Best(x, instance.spec.rank);
  const Sketch sketch = SolveSketched(instance, svd.u, svd.v, weights);
  const Matrix b = length * sketch.b + (1 - length) * Matrix(svd.s.asDiagonal());
  const Matrix x_u = Times(svd.u, b) + length * Times(Complement(svd.u), sketch.d1);
  const Matrix x_v = Times(svd.v, Transposed(b)) + length * Times(Complement(svd.v), sketch.d2);
  return Times(Times(x_u, Inverse(b)), Transposed(x_v));
}

// Steps 3 to 6 of Algorithm 2, at any rank. The real form of a complex matrix has twice the rank.
Matrix SymmetricRisroStep(const Instance& instance, const Matrix& x) {
  const Index rank = instance.spec.rank * (instance.spec.complex ? 2 : 1);
  const Matrix u = Best(x, rank, /*psd=*/true).u;
  const auto tangent = [&](const Matrix& d) -> Matrix {
    return Times(d, Transposed(u)) + Times(u, Transposed(d));
  };
  const Matrix solved = LeastSquares(instance.Columns(u.rows(), rank, tangent), instance.y);
  return Dense(Best(tangent(Shaped(Flat(solved), u.rows(), rank)), rank, /*psd=*/true));
}

Options Exact(Options options = {}) {
  options.emplace("cg_tolerance", 1e-13);
  return options;
}

TEST(Risro, FollowsAlgorithm1FromTheSpectralStartWithEitherInnerSolver) {
  for (const Model model : {Model::kEntries, Model::kSensing, Model::kBilinear}) {
    for (const std::string inner : {"cg", "direct"}) {
      SCOPED_TRACE(std::string(ModelName(model)) + " " + inner);
      const Instance instance({.model = model, .count = 55});
      const Vector ones = Vector::Ones(instance.spec.count);
      const Options options = Exact({{"initialization", "spectral"}, {"inner_solver", inner}});
      Matrix x = instance.Adjoint(instance.y);
      EXPECT_TRUE(instance.Follows(
          instance.Cold("risro", options), 3, [&] { return x = RisroStep(instance, x, ones); }, 1e-7));
    }
  }
}

TEST(Risro, HalvesStepsThatRaiseTheResidual) {
  const Instance instance({.model = Model::kSensing, .count = 32});
  const Vector ones = Vector::Ones(instance.spec.count);
  const auto misfit = [&](const Matrix& x) { return (instance.y - instance.Apply(x)).norm(); };
  Matrix x = Dense(Best(instance.Adjoint(instance.y) / instance.Gain(), instance.spec.rank));
  int halvings = 0;
  EXPECT_TRUE(instance.Follows(
      instance.Cold("risro", Exact({{"line_search", true}, {"initialization", "spectral"}})), 4,
      [&] {
        double length = 1;
        for (; misfit(RisroStep(instance, x, ones, length)) >= misfit(x); length /= 2) ++halvings;
        return x = RisroStep(instance, x, ones, length);
      },
      1e-7));
  EXPECT_GT(halvings, 0);
}

TEST(Risro, FollowsAlgorithm2FromTheTruncatedSpectralStart) {
  const Instance instance({.model = Model::kQuadratic, .rank = 1});
  const Vector kept = (instance.y.array() <= 4 * instance.y.mean()).select(instance.y, 0);
  ASSERT_NE(kept.sum(), instance.y.sum());
  Matrix x = instance.Adjoint(kept);
  const Options options = Exact({{"initialization", "truncated_spectral"}, {"truncation", 2.0}});
  EXPECT_TRUE(instance.Follows(instance.Cold("risro", options), 3,
                               [&] { return x = SymmetricRisroStep(instance, x); }));
}

TEST(Risro, FollowsAlgorithm2OnEveryPsdModel) {
  for (const Spec& spec :
       {Spec{.count = 70, .psd = true}, Spec{.model = Model::kQuadratic, .symmetrized = true},
        Spec{.model = Model::kQuadratic, .rows = 6, .complex = true},
        Spec{.model = Model::kDiffraction, .rank = 1, .count = 54}}) {
    SCOPED_TRACE(ModelName(spec.model));
    const Instance instance(spec);
    Matrix x = instance.Dense(instance.start);
    EXPECT_TRUE(instance.Follows(instance.Near("risro", Exact()), 3,
                                 [&] { return x = SymmetricRisroStep(instance, x); }));
  }
}

TEST(Risro, FollowsAlgorithm3FromTheGradientDescentStart) {
  const Instance instance({.model = Model::kQuadratic, .rank = 1});
  Settings descent = instance.Cold("gd", {{"initialization", "spectral"}});
  descent.max_iterations = 4;
  Matrix x = Dense(Solve(instance.measurements(), descent).factors);
  const Options options =
      Exact({{"initialization", "gradient_descent"}, {"initialization_steps", std::int64_t{4}}});
  EXPECT_TRUE(instance.Follows(instance.Cold("risro", options), 3,
                               [&] { return x = SymmetricRisroStep(instance, x); }));
}

TEST(Risro, TrimsEntriesAmongTheLargestOfBothTheirRowAndColumn) {
  const Instance instance({.rows = 12, .cols = 10, .count = 120, .outliers = 0.1});
  constexpr double kShare = 0.26;
  Matrix x = instance.Dense(instance.start);
  EXPECT_TRUE(
      instance.Follows(instance.Near("risro", Exact({{"trim_share", kShare}}), Loss::kRobust), 3, [&] {
        const Matrix size = Shaped((instance.y - instance.Apply(x)).cwiseAbs(), 12, 10);
        Vector kept(size.size());
        for (Index k = 0; k < kept.size(); ++k) {
          const auto larger_in_row = static_cast<double>((size.row(k / 10).array() > size(k)).count());
          const auto larger_in_column = static_cast<double>((size.col(k % 10).array() > size(k)).count());
          kept(k) =
              larger_in_row < std::floor(kShare * 10) && larger_in_column < std::floor(kShare * 12) ? 0 : 1;
        }
        return x = RisroStep(instance, x, kept);
      }));
}

TEST(Risro, KeepsTheSpectralStartOnlyIfEveryComponentStandsClearOfTheNoise) {
  const Instance instance({.model = Model::kSensing, .rows = 20, .cols = 15, .count = 600});
  Settings settings = instance.Cold("risro");
  settings.max_iterations = 1;
  EXPECT_EQ(Solve(instance.measurements(), settings).explanation, "Began at the spectral start.");
  settings.rank = 3;
  EXPECT_EQ(Solve(instance.measurements(), settings).explanation, "Began at the projected gradient start.");
}

TEST(Risro, ConvergesQuadraticallyWithItsDefaultInnerTolerance) {
  const Instance instance({.model = Model::kSensing, .rows = 20, .cols = 15, .count = 200});
  const Solution solution = Solve(instance.measurements(), instance.Near("risro"));
  EXPECT_LE(solution.iterations, 4);
  EXPECT_LT(instance.Error(solution), 1e-11);
}

}  // namespace
}  // namespace lowrank::tiny
