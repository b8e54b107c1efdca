// `auto` on entries, through the public interface.
#include "tests/solvers/support/completion.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <functional>

namespace lowrank {
namespace {

using testing::Completion;
using testing::CompletionShape;
using ::testing::Contains;
using testing::Dense;
using ::testing::ElementsAre;
using ::testing::Field;

Settings WithRank(int rank, Goal goal = Goal::kPredict) {
  Settings settings;
  settings.rank = rank;
  settings.goal = goal;
  return settings;
}

class ExactData : public ::testing::TestWithParam<CompletionShape> {};

TEST_P(ExactData, IsRecoveredWithTheRankGivenCappedOrUnknown) {
  const Completion problem(GetParam());
  const int rank = static_cast<int>(GetParam().rank);
  for (const Settings& settings : {WithRank(rank), WithRank(rank + 3), Settings()}) {
    const Solution solution = Solve(problem.entries(), settings);
    EXPECT_LT(problem.Error(solution), 1e-10);
    EXPECT_EQ(solution.factors.rank(), rank);
    EXPECT_EQ(solution.termination, Termination::kResidualTolerance) << solution.termination_detail;
  }
}

INSTANTIATE_TEST_SUITE_P(Shapes, ExactData,
                         ::testing::Values(CompletionShape{}, CompletionShape{.rank = 1, .share = 0.2},
                                           CompletionShape{.rank = 5, .condition = 1e9},
                                           CompletionShape{.rows = 600, .cols = 30, .share = 0.5},
                                           CompletionShape{.rows = 30, .cols = 600, .share = 0.5},
                                           CompletionShape{
                                               .rows = 150, .cols = 150, .rank = 8, .share = 0.15},
                                           CompletionShape{.rank = 20, .condition = 1, .share = 0.8},
                                           CompletionShape{.rows = 6, .cols = 5, .rank = 2, .share = 1}));

// On this draw a sixth component settles on a few lines. Left there, it holds the fit back for 70 steps.
TEST(Completion, DropsAComponentThatOnlyHidesAnError) {
  const Completion problem({.rows = 300, .cols = 300, .rank = 5, .share = 0.05, .seed = 7});
  Settings settings;
  settings.threads = 1;
  const Solution solution = Solve(problem.entries(), settings);
  EXPECT_LT(problem.Error(solution), 1e-10);
  EXPECT_EQ(solution.factors.rank(), 5);
  EXPECT_LT(solution.iterations, 45);
}

TEST(Completion, NoisyDataGetsItsRankAndBeatsTheNoise) {
  const Completion problem({.rows = 150, .cols = 120, .condition = 3, .noise = 0.05});
  Settings settings;
  settings.goal = Goal::kFit;
  const Solution solution = Solve(problem.entries(), settings);
  EXPECT_EQ(solution.factors.rank(), 3);
  EXPECT_LT(problem.Error(solution), 0.025);
}

TEST(Completion, FitOfAFullMatrixIsItsTruncatedSvd) {
  const Completion problem({.rows = 30, .cols = 20, .share = 1, .noise = 0.1});
  Matrix full(30, 20);
  for (std::size_t k = 0; k < problem.value.size(); ++k)
    full(problem.row[k], problem.col[k]) = problem.value[k];
  const LowRank svd = ThinSvd(full);
  const Solution solution = Solve(problem.entries(), WithRank(2, Goal::kFit));
  EXPECT_NEAR(solution.objective, svd.s.tail(18).squaredNorm() / 2, 1e-12);
  EXPECT_NEAR(solution.factors.s.at(1), svd.s(1), 1e-7);
}

TEST(Completion, DoesNotDependOnTheScaleOfTheData) {
  const Completion problem({});
  const Solution plain = Solve(problem.entries(), {});
  for (const double scale : {1e-250, 3e-7, 1e250}) {
    Completion scaled = problem;
    for (double& value : scaled.value) value *= scale;
    const Solution solution = Solve(scaled.entries(), {});
    EXPECT_EQ(solution.iterations, plain.iterations);
    EXPECT_LT((Dense(solution.factors) / scale - Dense(plain.factors)).norm(), 1e-11);
  }
}

TEST(Completion, GivesTheSameBitsWhateverTheOrderOfEntriesAndThePool) {
  const Completion problem({.rows = 500, .cols = 500, .share = 0.8});
  Completion reversed = problem;
  std::ranges::reverse(reversed.row);
  std::ranges::reverse(reversed.col);
  std::ranges::reverse(reversed.value);
  Settings settings;
  settings.threads = 3;
  ThreadPool alone(1);
  Execution execution;
  execution.pool = &alone;
  EXPECT_EQ(Solve(problem.entries(), settings).factors.u,
            Solve(reversed.entries(), settings, execution).factors.u);
}

TEST(Completion, DenseInputWithHolesGivesTheSameAnswer) {
  const Completion problem({});
  std::vector<double> cells(problem.truth.size(), std::nan(""));
  for (std::size_t k = 0; k < problem.value.size(); ++k)
    cells[problem.row[k] * 60 + problem.col[k]] = problem.value[k];
  EXPECT_LT(problem.Error(Solve(DenseEntries{80, 60, cells}, {})), 1e-10);
}

TEST(Completion, WarnsOfEmptyLinesAndKeepsTheirPlace) {
  const Completion problem({});
  Entries entries = problem.entries();
  entries.rows += 2;
  entries.cols += 1;
  const Solution solution = Solve(entries, WithRank(3));
  EXPECT_THAT(solution.warnings, ElementsAre(Field(&Warning::rows, ElementsAre(80, 81)),
                                             Field(&Warning::cols, ElementsAre(60))));
  EXPECT_LT((Dense(solution.factors).topLeftCorner(80, 60) - problem.truth).norm(), 1e-10);
  EXPECT_LT(Dense(solution.factors).bottomRows(2).norm(), 1e-10);
}

TEST(Completion, WarnsOfTooFewEntriesAndOfADisconnectedPattern) {
  const std::vector<std::int32_t> index = {0, 1, 2, 3};
  const std::vector<double> value = {1, 2, 3, 4};
  const Solution solution = Solve(Entries{4, 4, index, index, value}, WithRank(2));
  EXPECT_THAT(solution.warnings, Contains(Field(&Warning::code, "TOO_FEW_MEASUREMENTS")));
  EXPECT_THAT(solution.warnings, Contains(Field(&Warning::code, "DISCONNECTED")));
  EXPECT_TRUE(Dense(solution.factors).allFinite());
}

TEST(Completion, SurvivesDegenerateInput) {
  for (std::uint64_t seed = 0; seed < 150; ++seed) {
    Random random(seed);
    const auto side = [&] { return static_cast<Index>(1 + random() % 7); };
    Completion problem({side(), side(), 1, 1, 0.2 + random.Uniform(), static_cast<double>(seed % 2), seed});
    if (problem.value.empty()) continue;
    if (seed % 5 == 0)
      std::ranges::generate(problem.value, [&] { return static_cast<double>(random() % 2); });
    Settings settings;
    if (seed % 3 == 0) settings = WithRank(std::min(problem.truth.rows(), problem.truth.cols()), Goal::kFit);
    const Solution solution = Solve(problem.entries(), settings);
    EXPECT_TRUE(Dense(solution.factors).allFinite()) << seed;
    EXPECT_NE(solution.termination, Termination::kDiverged) << seed;
    EXPECT_NE(solution.termination, Termination::kIterationLimit) << seed;
  }
}

}  // namespace
}  // namespace lowrank
