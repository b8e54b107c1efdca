#include "solvers/operators/entries.h"

#include <gtest/gtest.h>
#include <rapidcheck.h>

#include "tests/solvers/support/completion.h"

namespace lowrank {
namespace {

using testing::Gaussian;

double Dot(const Matrix& a, const Matrix& b) { return a.cwiseProduct(b).sum(); }

// A problem of arbitrary shape, sometimes large enough to be cut among threads, and a point on it.
struct Drawn {
  Drawn()
      : data({.rows = *rc::gen::element(1, 7, 30),
              .cols = *rc::gen::element(2, 9, 40, 2100),
              .rank = 1,
              .share = 0.9,
              .seed = *rc::gen::arbitrary<std::uint32_t>()}),
        context(pool, *rc::gen::element(1, 2, 3), 0),
        rank(*rc::gen::element(1, 3, 6, 11, 20, 66)) {
    RC_PRE(!data.value.empty());
    problem = Pose(data.entries(), context);
    point = Gaussian(problem.geometry().stacked_rows(), rank, context.random);
    jacobian = problem.op->NewJacobian();
    jacobian->MoveTo(point);
  }

  Matrix Step() { return Gaussian(point.rows(), rank, context.random); }
  Vector Values() { return Gaussian(problem.op->size(), 1, context.random); }

  testing::Completion data;
  ThreadPool pool{2};
  Context context;
  Index rank;
  Problem problem;
  Matrix point;
  std::unique_ptr<Jacobian> jacobian;
};

TEST(EntriesOperator, SamplesTheGivenCells) {
  EXPECT_TRUE(rc::check([] {
    Drawn drawn;
    const Geometry& geometry = drawn.problem.geometry();
    const Matrix x = Product(geometry.Left(drawn.point), geometry.Right(drawn.point), Transpose::kSecond);
    Vector sampled;
    drawn.problem.op->Apply(geometry.Left(drawn.point), geometry.Right(drawn.point), sampled);
    const std::vector<Index> source = drawn.problem.source_order();
    double worst = 0;
    for (Index k = 0; k < sampled.size(); ++k) {
      worst = std::max({worst, std::abs(sampled(k) - x(drawn.data.row[source[k]], drawn.data.col[source[k]])),
                        std::abs(drawn.problem.y(k) - drawn.data.value[source[k]])});
    }
    RC_ASSERT(worst < 1e-12);
  }));
}

TEST(EntriesOperator, PanelsVisitEveryEntryOnce) {
  ThreadPool pool(2);
  Team team(pool, 3);
  const testing::Completion data({.rows = 9, .cols = 5000, .rank = 1, .share = 0.02});
  std::vector<double> values(data.value.size());
  const SparsePattern pattern = SortEntries(team, data.entries(), values);
  ASSERT_EQ(pattern.panel_starts.size(), 3);
  for (const Index column_bytes : {8, 200, 4096}) {
    std::vector<int> visits(values.size());
    pattern.ForPanels(
        team, 3, column_bytes, [](Range /*rows*/) {},
        [&](int /*part*/, const kernels::SparseRows& rows) {
          for (Index i = rows.first; i < rows.last; ++i) {
            for (Index e = rows.begin[i]; e < rows.end[i]; ++e) ++visits[e];
          }
        });
    EXPECT_EQ(visits, std::vector<int>(values.size(), 1));
  }
}

TEST(EntriesOperator, AdjointsAreAdjoint) {
  EXPECT_TRUE(rc::check([] {
    Drawn drawn;
    const Matrix left = drawn.problem.geometry().Left(drawn.point);
    const Matrix right = drawn.problem.geometry().Right(drawn.point);
    const Vector values = drawn.Values();
    Vector image;
    drawn.problem.op->Apply(left, right, image);
    const LinearMap adjoint = drawn.problem.op->Adjoint(values);
    RC_ASSERT(std::abs(image.dot(values) - Dot(left, adjoint.times(right))) < 1e-9);
    RC_ASSERT(std::abs(image.dot(values) - Dot(right, adjoint.transposed_times(left))) < 1e-9);

    const Vector faint = 1e-60 * values;
    const LinearMap rough = drawn.problem.op->RoughAdjoint(faint);
    RC_ASSERT(rough.times(1e60 * right).isApprox(adjoint.times(right), 1e-4));
    RC_ASSERT(rough.transposed_times(1e60 * left).isApprox(adjoint.transposed_times(left), 1e-4));

    const Matrix step = drawn.Step();
    Matrix back;
    drawn.jacobian->Forward(step, image);
    drawn.jacobian->Backward(values, back);
    RC_ASSERT(std::abs(image.dot(values) - Dot(step, back)) < 1e-9);
  }));
}

TEST(EntriesOperator, SolvesTheWeightedNormalEquationsInBothPrecisions) {
  EXPECT_TRUE(rc::check([] {
    Drawn drawn;
    const Vector weights = drawn.Values().cwiseAbs();
    drawn.jacobian->SetNormal(*rc::gen::arbitrary<bool>() ? &weights : nullptr,
                              Vector::LinSpaced(drawn.rank, 50, 90));
    const Matrix step = drawn.Step();
    Matrix fused;
    Matrix composed;
    drawn.jacobian->ApplyNormal(step, fused);
    drawn.jacobian->Jacobian::ApplyNormal(step, composed);
    RC_ASSERT((fused - composed).norm() < 1e-12 * composed.norm());

    const double tolerance = *rc::gen::element(1e-4, 1e-10);
    Matrix solved;
    drawn.jacobian->SolveNormal(fused, {tolerance, 200}, solved);
    RC_ASSERT((solved - step).norm() < 100 * tolerance * step.norm());
  }));
}

}  // namespace
}  // namespace lowrank
