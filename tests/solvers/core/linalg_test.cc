#include <gtest/gtest.h>
#include <rapidcheck.h>

#include "solvers/core/context.h"
#include "solvers/core/geometry.h"
#include "solvers/linalg/conjugate_gradient.h"
#include "solvers/linalg/low_rank.h"
#include "solvers/linalg/truncated_svd.h"
#include "tests/solvers/support/completion.h"

namespace lowrank {
namespace {

using testing::Dense;
using testing::Gaussian;
using testing::RandomLowRank;

double DepartureFromOrthonormal(const Matrix& q) {
  return (Product(q, q, Transpose::kFirst) - Matrix::Identity(q.cols(), q.cols())).norm();
}

LinearMap MapOf(const Matrix& a) {
  return {a.rows(), a.cols(), [&a](const MatrixView& block) { return Product(a, block); },
          [&a](const MatrixView& block) { return Product(a, block, Transpose::kFirst); }};
}

class Linalg : public ::testing::Test {
 public:
  ThreadPool pool{2};
  Context context{pool, 2, 0};
  Team& team = context.team;
  Random& random = context.random;
};

TEST_F(Linalg, QrIsOrthonormalAtAnyShapeAndCondition) {
  EXPECT_TRUE(rc::check([&] {
    const Index rows = *rc::gen::inRange(1, 300);
    const Index cols = *rc::gen::inRange(1, 12);
    const Index rank = *rc::gen::inRange<Index>(1, std::min(rows, cols) + 1);
    const Matrix a = Dense(RandomLowRank(rows, cols, rank, std::pow(10, *rc::gen::inRange(0, 16)), random));
    const Qr qr = ThinQr(team, a);
    RC_ASSERT(DepartureFromOrthonormal(qr.q) < 1e-13);
    RC_ASSERT((Product(qr.q, qr.r) - a).norm() < 1e-13);
  }));
}

TEST_F(Linalg, ThreadedProductsMatchSerialOnes) {
  const Matrix a = Gaussian(5000, 9, random);
  const Matrix b = Gaussian(9, 4, random);
  const Matrix product = Product(team, a, b);
  EXPECT_LT((product - Product(a, b)).norm(), 1e-11);
  EXPECT_LT((InnerProducts(team, a, product) - Product(a, product, Transpose::kFirst)).norm(), 1e-9);
  EXPECT_NEAR(product(4321, 2), a.row(4321).dot(b.col(2)), 1e-13);
}

TEST_F(Linalg, FactorisationsRefuseValuesThatAreNotFinite) {
  Matrix a = Gaussian(40, 3, random);
  a(7, 1) = std::nan("");
  EXPECT_THROW(ThinSvd(a), NumericalBreakdown);
  EXPECT_THROW(ThinQr(team, a), NumericalBreakdown);
}

TEST_F(Linalg, DistanceResolvesTinyDifferences) {
  const LowRank a = RandomLowRank(50, 40, 4, 100, random);
  const LowRank far = RandomLowRank(50, 40, 2, 3, random);
  EXPECT_NEAR(Distance(team, a, far), (Dense(a) - Dense(far)).norm(), 1e-13);
  const LowRank near = SvdOfProduct(team, ScaledColumns(a.u, a.s) + 1e-12 * Gaussian(50, 4, random), a.v);
  EXPECT_NEAR(Distance(team, a, near) / (Dense(a) - Dense(near)).norm(), 1, 1e-3);
}

TEST_F(Linalg, TruncatedSvdKeepsSmallSingularValues) {
  const LowRank truth = RandomLowRank(200, 150, 12, 1e11, random);
  const Matrix a = Dense(truth);
  const LowRank found = TruncatedSvd(team, MapOf(a), 10, {}, random);
  for (Index j = 0; j < 10; ++j) EXPECT_NEAR(found.s(j) / truth.s(j), 1, 1e-5) << j;
}

TEST_F(Linalg, TruncatedSvdRestartsOnAFlatSpectrum) {
  const Matrix a = Gaussian(150, 120, random);
  const LowRank found = TruncatedSvd(team, MapOf(a), 3, {.tolerance = 1e-8, .max_steps = 600}, random);
  EXPECT_LT((Dense(found) - Dense(Truncated(ThinSvd(a), 3))).norm(), 1e-4);
}

TEST_F(Linalg, TruncatedSvdOfADeficientMapIsStillOrthonormal) {
  for (const double scale : {1.0, 0.0}) {
    const Matrix a = scale * Dense(RandomLowRank(90, 70, 1, 1, random));
    const LowRank found = TruncatedSvd(team, MapOf(a), 4, {}, random);
    EXPECT_LT(DepartureFromOrthonormal(found.u) + DepartureFromOrthonormal(found.v), 1e-12);
    EXPECT_LT((Dense(found) - a).norm(), 1e-12);
  }
}

TEST_F(Linalg, ConjugateGradientSolvesASingularConsistentSystem) {
  const Matrix half = Gaussian(8, 12, random);
  const Matrix a = Product(half, half, Transpose::kFirst);
  const Matrix b = Product(a, Gaussian(12, 1, random));
  Matrix x;
  const CgReport report =
      ConjugateGradient([&](const Matrix& in, Matrix& out) { out = Product(a, in); }, {}, b, {1e-12, 50}, x);
  EXPECT_LT((x - LeastSquares(a, b)).norm(), 1e-9);
  EXPECT_NEAR(report.decrease, x.cwiseProduct(b).sum(), 1e-8);
}

TEST_F(Linalg, ComplexFactorsAreExportedWithOnePhase) {
  const Geometry geometry{.rows = 20, .cols = 20, .psd = true, .complex = true};
  const Matrix factor = Gaussian(20, 2, random);
  const LowRank x = geometry.Decompose(team, factor);
  const LowRank turned = geometry.Decompose(team, 0.6 * factor + 0.8 * TimesI(factor));
  EXPECT_LT(geometry.Distance(team, x, turned), 1e-12);
  const Factors exported = geometry.Export(x, 3);
  const Factors exported_turned = geometry.Export(turned, 3);
  for (std::size_t k = 0; k < exported.u.size(); ++k) EXPECT_NEAR(exported.u[k], exported_turned.u[k], 1e-12);
  EXPECT_LT(geometry.Distance(team, x, geometry.Import(team, exported, 3)), 1e-12);
}

}  // namespace
}  // namespace lowrank
