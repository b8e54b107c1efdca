// What Solve promises of any method: refusals, limits, progress and resuming.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <limits>

#include "tests/solvers/support/completion.h"

namespace lowrank {
namespace {

using ::testing::HasSubstr;

class Solving : public ::testing::Test {
 public:
  // "field: message", or nothing if the problem is accepted.
  std::string Refusal() const {
    try {
      Solve(problem.entries(), settings);
    } catch (const InputError& error) {
      return error.field() + ": " + error.what();
    }
    return "";
  }

  testing::Completion problem{{}};
  Settings settings;
  Execution execution;
};

TEST_F(Solving, RefusesValuesThatAreNotFinite) {
  problem.value[17] = std::nan("");
  EXPECT_THAT(Refusal(), ::testing::AllOf(HasSubstr("data[17]"), HasSubstr("NaN")));
  problem.value[17] = -std::numeric_limits<double>::infinity();
  EXPECT_THAT(Refusal(), HasSubstr("infinite"));
}

TEST_F(Solving, RefusesIndicesOutOfRange) {
  problem.col[5] = 60;
  EXPECT_THAT(Refusal(), HasSubstr("col: col[5] is 60"));
  problem.row[9] = -1;
  EXPECT_THAT(Refusal(), HasSubstr("row: row[9] is -1"));
}

TEST_F(Solving, RefusesADuplicateCellNamingBothEntries) {
  problem.row[700] = problem.row[3];
  problem.col[700] = problem.col[3];
  EXPECT_THAT(Refusal(), HasSubstr("entries 3 and 700"));
  EXPECT_THROW(Validate(problem.entries()), InputError);
}

TEST_F(Solving, RefusesMissingData) {
  problem.value.pop_back();
  EXPECT_THAT(Refusal(), HasSubstr("equally long"));
  problem.value.clear();
  EXPECT_THAT(Refusal(), HasSubstr("no data"));
}

TEST_F(Solving, RefusesBadSettingsNamingTheField) {
  const auto refusal = [&](const auto& change) {
    settings = {};
    change(settings);
    return Refusal();
  };
  EXPECT_THAT(refusal([](Settings& s) { s.rank = 61; }), HasSubstr("rank: The rank is 61"));
  EXPECT_THAT(refusal([](Settings& s) { s.rank = 0; }), HasSubstr("rank: "));
  EXPECT_THAT(refusal([](Settings& s) { s.solver = "magic"; }), HasSubstr("The solvers are auto"));
  EXPECT_THAT(refusal([](Settings& s) { s.options["speed"] = 2.0; }), HasSubstr("options.speed: "));
  EXPECT_THAT(refusal([](Settings& s) { s.tolerance = std::nan(""); }), HasSubstr("tolerance: "));
  EXPECT_THAT(refusal([](Settings& s) { s.max_iterations = 0; }), HasSubstr("max_iterations: "));
  EXPECT_THAT(refusal([](Settings& s) { s.time_limit_seconds = -1; }), HasSubstr("time_limit_seconds: "));
  EXPECT_THAT(refusal([](Settings& s) { s.threads = 0; }), HasSubstr("threads: "));
  EXPECT_THAT(refusal([](Settings& s) { s.start = Factors{80, 60, false, {1}, {1}, {1}}; }),
              HasSubstr("start: U"));
}

TEST_F(Solving, ZeroDataHasRankZero) {
  std::ranges::fill(problem.value, 0);
  const Solution solution = Solve(problem.entries(), settings);
  EXPECT_EQ(solution.factors.rank(), 0);
  EXPECT_EQ(solution.termination, Termination::kResidualTolerance);
}

TEST_F(Solving, ReportsEachIterationTruthfully) {
  Matrix previous = Matrix::Zero(80, 60);
  int iterations = 0;
  execution.on_progress = [&](const Progress& progress, const Snapshot& snapshot) {
    const Factors factors = snapshot.factors();
    const Matrix x = testing::Dense(factors);
    double squares = 0;
    for (std::size_t k = 0; k < problem.value.size(); ++k) {
      squares += std::pow(x(problem.row[k], problem.col[k]) - problem.value[k], 2);
    }
    EXPECT_EQ(progress.iteration, ++iterations);
    EXPECT_NEAR(progress.objective, squares / 2, 1e-14);
    EXPECT_NEAR(progress.relative_step, (x - previous).norm() / x.norm(), 1e-12);
    EXPECT_EQ(progress.singular_values, factors.s);
    previous = x;
  };
  const Solution solution = Solve(problem.entries(), settings, execution);
  EXPECT_EQ(solution.iterations, iterations);
}

TEST_F(Solving, ALimitStillGivesTheBestFactorsSoFar) {
  settings.max_iterations = 2;
  const Solution solution = Solve(problem.entries(), settings);
  EXPECT_EQ(solution.termination, Termination::kIterationLimit);
  EXPECT_EQ(solution.iterations, 2);
  EXPECT_LT(problem.Error(solution), 0.5);

  settings.time_limit_seconds = 1e-12;
  EXPECT_EQ(Solve(problem.entries(), settings).termination, Termination::kTimeLimit);
}

TEST_F(Solving, ResumesFromTheCheckpointOfACancelledSolve) {
  std::stop_source stop;
  Execution resumed;
  execution.stop = stop.get_token();
  execution.on_progress = [&](const Progress& progress, const Snapshot& snapshot) {
    resumed.resume = snapshot.checkpoint();
    if (progress.iteration == 3) stop.request_stop();
  };
  EXPECT_EQ(Solve(problem.entries(), settings, execution).termination, Termination::kCancelled);

  std::vector<int> iterations;
  resumed.on_progress = [&](const Progress& progress, const Snapshot&) {
    iterations.push_back(progress.iteration);
  };
  EXPECT_LT(problem.Error(Solve(problem.entries(), settings, resumed)), 1e-10);
  EXPECT_EQ(iterations.at(0), 4);
}

TEST_F(Solving, AStartAtTheAnswerEndsAtOnce) {
  settings.start = Solve(problem.entries(), settings).factors;
  const Solution solution = Solve(problem.entries(), settings);
  EXPECT_LE(solution.iterations, 2);
  EXPECT_LT(problem.Error(solution), 1e-10);
}

}  // namespace
}  // namespace lowrank
