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

TEST(Risro, FollowsAlgorithm1FromTheSpectralStart) {
  const Instance instance({});
  const Vector ones = Vector::Ones(instance.spec.count);
  Matrix x = instance.Adjoint(instance.y);
  EXPECT_TRUE(instance.Follows(instance.Cold("risro", {{"cg_tolerance", 1e-13}, {"line_search", false}}), 4,
                               [&] { return x = RisroStep(instance, x, ones); }));
}

}  // namespace
}  // namespace lowrank::tiny
