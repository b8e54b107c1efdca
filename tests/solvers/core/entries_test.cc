#include "solvers/operators/entries.h"

#include <gtest/gtest.h>
#include <rapidcheck.h>

#include "solvers/operators/cells.h"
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

TEST(EntriesOperator, TilesHoldEveryEntryOnce) {
  EXPECT_TRUE(rc::check([] {
    const Index rows = *rc::gen::element(1, 3, 40, 1100);
    const Index cols = *rc::gen::element(1, 5, 700, 9000, 200'000);
    Random random(*rc::gen::arbitrary<std::uint64_t>());
    SparsePattern pattern;
    std::vector<std::int32_t> columns;
    pattern.by_row.start = {0};
    pattern.by_column.start.resize(cols + 1);
    for (Index i = 0; i < rows; ++i) {
      // Most rows are short, and a few long.
      const double gap = static_cast<double>(cols * rows) / 3000 * std::pow(random.Uniform(), 2);
      for (auto j = static_cast<Index>(gap * random.Uniform()); j < cols;
           j += 1 + static_cast<Index>(gap * random.Uniform())) {
        columns.push_back(static_cast<std::int32_t>(j));
      }
      pattern.by_row.start.push_back(std::ssize(columns));
    }
    std::ranges::copy(columns, pattern.by_row.index.Resize(std::ssize(columns)));

    ThreadPool pool(2);
    Team team(pool, 3);
    const Tiles tiles(team, pattern);
    std::vector<int> by_entry(columns.size());
    std::vector<int> by_place(columns.size());
    std::array<Range, 3> owned;
    const Index row_bytes = *rc::gen::element(8, 200, 4096);
    tiles.Visit(
        team, *rc::gen::element(1, 3),
        [&](Range own) {
          owned.at(own.part) = own;
          return ColumnArrays{row_bytes};
        },
        [&](int part, const kernels::Tile& tile) {
          kernels::ForEntries(tile, [&](Index e, Index place, Index i, Index j) {
            const bool right = i >= owned.at(part).begin && i < owned.at(part).end &&
                               pattern.Find(i, j) == e && columns[e] == j;
            by_entry[e] += right ? 1 : 2;
            ++by_place[place];
          });
        });
    RC_ASSERT(std::ranges::count(by_entry, 1) == std::ssize(columns));
    RC_ASSERT(std::ranges::count(by_place, 1) == std::ssize(columns));
  }));
}

TEST(EntriesOperator, CoverageIsTheWeightOfEachLine) {
  EXPECT_TRUE(rc::check([] {
    Drawn drawn;
    const Vector weights = drawn.Values().cwiseAbs();
    Operator& op = *drawn.problem.op;
    RC_ASSERT(op.Coverage(&weights).isApprox(CellCoverage(op, &weights), 1e-12));
    RC_ASSERT(op.Coverage(nullptr).isApprox(CellCoverage(op, nullptr), 1e-12));
  }));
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
    Matrix rough_back;
    drawn.jacobian->RoughBackward(faint, rough_back);
    RC_ASSERT(back.isApprox(1e60 * rough_back, 1e-4));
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

// Blocks that are nearly singular take another path, and a small move may keep the last system.
TEST(EntriesOperator, SolvesUndampedSystemsAsThePointMoves) {
  EXPECT_TRUE(rc::check([] {
    const Index rank = *rc::gen::element(1, 3, 5);
    const testing::Completion data({.rows = 40,
                                    .cols = 30,
                                    .rank = 1,
                                    .share = *rc::gen::element(0.15, 0.8),
                                    .seed = *rc::gen::arbitrary<std::uint32_t>()});
    ThreadPool pool(1);
    Context context(pool, 1, 0);
    const Problem problem = Pose(data.entries(), context);
    const std::unique_ptr<Jacobian> jacobian = problem.op->NewJacobian();
    Matrix point = Gaussian(70, rank, context.random);
    for (const double move : {0.0, 1e-6, 1e-3, 1.0}) {
      point += move * Gaussian(70, rank, context.random);
      jacobian->MoveTo(point);
      jacobian->SetNormal(nullptr, Vector::Zero(rank));
      const Matrix step = Gaussian(70, rank, context.random);
      Matrix rhs;
      Matrix solved;
      jacobian->ApplyNormal(step, rhs);
      const CgReport report = jacobian->SolveNormal(rhs, {1e-3, 500}, solved);
      Vector missed;
      jacobian->Forward(solved - step, missed);
      RC_ASSERT(missed.squaredNorm() < 1e-3 * Dot(step, rhs));
      RC_ASSERT(std::abs(report.decrease / Dot(step, rhs) - 1) < 1e-2);
    }
  }));
}

}  // namespace
}  // namespace lowrank
