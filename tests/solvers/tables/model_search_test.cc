// `auto` with the goal predict, on noisy entries.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <numeric>
#include <stop_token>

#include "lowrank/predict.h"
#include "tests/solvers/tables/drawn_table.h"

namespace lowrank::tables {
namespace {

using ::testing::HasSubstr;

DrawnTable NoisyTable() {
  return DrawnTable({.rows = 120, .cols = 30, .rank = 3, .share = 0.7, .noise = 0.3});
}

double Coverage(const DrawnTable& table, const Predictor& predictor) {
  return table.OverHoles([&](int row, int col, int cell) {
    const Prediction prediction = predictor.Predict(row, col);
    return std::abs(prediction.value - table.complete[cell]) <= 1.645 * prediction.standard_error;
  });
}

// The error of a least-squares fit at the true rank, were every line equally full.
double LeastSquaresError(const TableSpec& spec) {
  const double freedom = spec.rank * (spec.rows + spec.cols - spec.rank);
  return spec.noise * std::sqrt(freedom / (spec.share * spec.rows * spec.cols - freedom));
}

TEST(ModelSearch, LeavesExactDataToTheEngine) {
  const DrawnTable table({.rows = 80, .cols = 50, .rank = 3, .share = 0.4});
  const Solution solution = Solve(table.measurements(), {});
  EXPECT_FALSE(solution.model);
  EXPECT_EQ(solution.factors.rank(), 3);
  EXPECT_LT(table.Error(solution.factors), 1e-10);
}

class NoiseLevels : public testing::TestWithParam<TableSpec> {};

TEST_P(NoiseLevels, MatchesLeastSquaresAtTheTrueRankAndKnowsItsError) {
  const DrawnTable table(GetParam());
  const Solution solution = Solve(table.measurements(), {});
  ASSERT_TRUE(solution.model);
  EXPECT_EQ(solution.termination, Termination::kStationary);
  const double error = table.Error(solution.factors);
  EXPECT_LT(error, 1.2 * LeastSquaresError(GetParam()));
  EXPECT_NEAR(*solution.model->held_out_rmse / std::hypot(error, GetParam().noise), 1, 0.1);
  EXPECT_GT(*solution.model->column_means_rmse, 1.2 * *solution.model->held_out_rmse);
  EXPECT_NEAR(Coverage(table, Predictor(solution.factors, solution.model, table.measurements())), 0.9, 0.03);
  EXPECT_THAT(solution.explanation, HasSubstr("held-out"));
  EXPECT_THAT(solution.warnings, testing::IsEmpty());
}

INSTANTIATE_TEST_SUITE_P(
    ModelSearch, NoiseLevels,
    testing::Values(TableSpec{.rows = 200, .cols = 30, .rank = 3, .share = 0.8, .noise = 0.3},
                    TableSpec{.rows = 30, .cols = 200, .rank = 3, .share = 0.8, .noise = 0.7},
                    TableSpec{.rows = 300, .cols = 150, .rank = 4, .share = 0.17, .noise = 0.01},
                    TableSpec{.rows = 400, .cols = 100, .rank = 2, .share = 0.25, .noise = 0.5}));

TEST(ModelSearch, FitsEveryColumnWhateverItsUnits) {
  DrawnTable table = NoisyTable();
  const double plain_error = table.Error(Solve(table.measurements(), {}).factors);
  const auto unit = [](int col) { return std::pow(10.0, col % 10 - 4); };
  table.Transform([&](int col, double value) { return unit(col) * (value + 100); });
  const Solution solution = Solve(table.measurements(), {});
  const double error = std::sqrt(table.OverHoles([&](int row, int col, int cell) {
    return std::pow((DrawnTable::At(solution.factors, row, col) - table.truth[cell]) / unit(col), 2);
  }));
  EXPECT_LT(error, 1.15 * plain_error);
  EXPECT_THAT(solution.explanation, HasSubstr("scaled columns"));
  EXPECT_NEAR(Coverage(table, Predictor(solution.factors, solution.model, table.measurements())), 0.9, 0.04);
}

TEST(ModelSearch, IsNotFooledByALargeOffsetOrScale) {
  DrawnTable table = NoisyTable();
  const double plain_error = table.Error(Solve(table.measurements(), {}).factors);
  table.Transform([](int, double value) { return 1e100 * (value + 1e8); });
  EXPECT_LT(table.Error(Solve(table.measurements(), {}).factors), 1.1e100 * plain_error);
}

TEST(ModelSearch, LearnsFromWhichCellsWereObserved) {
  // Rows are of two tastes and mostly pick columns of their own, which they also rate higher.
  DrawnTable table({.rows = 600, .cols = 200, .rank = 1, .share = 1, .noise = 1.5});
  std::mt19937_64 random(5);
  for (int cell = 0; cell < 600 * 200; ++cell) {
    const double liking = cell / 200 % 2 == cell % 2 ? 1 : -1;
    table.given[cell] += liking - table.truth[cell];
    table.truth[cell] = liking;
  }
  table.HideWhere([&](int row, int col) { return random() % 100 >= (row % 2 == col % 2 ? 10 : 2); });
  const Solution solution = Solve(table.measurements(), {});
  EXPECT_THAT(solution.explanation, HasSubstr("which cells were observed"));
  EXPECT_LT(table.Error(solution.factors), 0.5);
}

TEST(ModelSearch, CorrectsACurvedRelationFromNeighbours) {
  DrawnTable table({.rows = 200, .cols = 40, .rank = 0, .share = 0.5, .noise = 0.1});
  for (int cell = 0; cell < 200 * 40; ++cell) {
    const int row = cell / 40;
    table.truth[cell] = std::sin(row * (cell % 40 + 1) / 200.0);
    table.given[cell] += table.truth[cell];
  }
  const Solution solution = Solve(table.measurements(), {});
  EXPECT_THAT(solution.explanation, HasSubstr("similar rows"));
  EXPECT_LT(table.Error(solution.factors), 0.3);  // of a signal of 0.7
}

TEST(ModelSearch, KeepsToABoundThatTheDataHas) {
  DrawnTable table({.rows = 200, .cols = 8, .rank = 2, .share = 0.8, .noise = 0.1});
  table.Transform([](int, double value) { return value < 0 ? 0 : value; });
  const Factors x = Solve(table.measurements(), {}).factors;
  EXPECT_LT(table.OverHoles([&](int row, int col, int) { return DrawnTable::At(x, row, col) < -0.05; }),
            0.01);
}

TEST(ModelSearch, TakesTheRankAsACap) {
  const DrawnTable table = NoisyTable();
  EXPECT_EQ(Solve(table.measurements(), WithRank(2)).factors.rank(), 2);
  const Solution loose = Solve(table.measurements(), WithRank(30));
  EXPECT_LE(loose.factors.rank(), 10);
  EXPECT_LT(table.Error(loose.factors), 0.2);
}

TEST(ModelSearch, WarnsWhenColumnMeansDoAsWell) {
  const DrawnTable table({.rows = 100, .cols = 30, .rank = 0, .share = 0.8, .noise = 1, .mean = 3});
  const Solution solution = Solve(table.measurements(), {});
  EXPECT_TRUE(HasWarning(solution, "NO_GAIN_OVER_COLUMN_MEANS"));
  EXPECT_LT(table.Error(solution.factors), 0.2);
}

TEST(ModelSearch, WarnsWhenTheFitIsNotLowRank) {
  const DrawnTable table({.rows = 600, .cols = 24, .rank = 19, .share = 0.95, .noise = 0.05});
  EXPECT_TRUE(HasWarning(Solve(table.measurements(), {}), "NOT_LOW_RANK"));
}

TEST(ModelSearch, KeepsEmptyThinAndConstantLines) {
  DrawnTable table = NoisyTable();
  table.Transform([](int col, double value) { return col == 2 ? 7 + 0 * value : value + 5; });
  table.given[30] = table.complete[30];
  table.HideWhere([](int row, int col) { return row == 0 || col == 9 || (row == 1 && col > 0); });
  const Solution solution = Solve(table.measurements(), {});
  for (const char* code : {"EMPTY_ROWS", "EMPTY_COLUMNS", "SPARSE_ROWS"})
    EXPECT_TRUE(HasWarning(solution, code));
  const Predictor predictor(solution.factors, solution.model, table.measurements());
  EXPECT_NEAR(predictor.Estimate(0, 4), 5, 0.3);
  EXPECT_NEAR(predictor.Estimate(0, 4), DrawnTable::At(solution.factors, 0, 4), 1e-9);
  EXPECT_NEAR(predictor.Estimate(50, 2), 7, 0.1);
  EXPECT_GT(predictor.Predict(1, 4).standard_error, 1.3 * predictor.Predict(2, 4).standard_error);
}

TEST(ModelSearch, AnswersOnTablesOfAnyShape) {
  for (const auto& [rows, cols] : {std::pair(1, 80), {80, 1}, {2, 60}, {60, 2}, {3, 3}, {8, 7}, {40, 3}}) {
    for (const double share : {0.4, 1.0}) {
      const DrawnTable table({.rows = rows, .cols = cols, .rank = 1, .share = share, .noise = 0.5});
      const Solution solution = Solve(table.measurements(), {});
      SCOPED_TRACE(testing::Message() << rows << " x " << cols << ": " << solution.termination_detail);
      EXPECT_NE(solution.termination, Termination::kDiverged);
      const Prediction prediction =
          Predictor(solution.factors, solution.model, table.measurements()).Predict(0, 0);
      EXPECT_TRUE(std::isfinite(prediction.value + prediction.standard_error));
    }
  }
}

TEST(ModelSearch, FoldsInLinesAsWellAsItFitsThem) {
  DrawnTable table = NoisyTable();
  table.Transform([](int col, double value) { return (value + 10) * (col % 2 == 0 ? 1 : 1000); });
  const DrawnTable whole = table;
  table.HideWhere([](int row, int col) { return row >= 100 || col == 29; });
  const Solution solution = Solve(table.measurements(), {});
  Predictor predictor(solution.factors, solution.model, table.measurements());

  std::vector<double> errors;
  const auto fold_in = [&](bool is_row, int line, int length) {
    const auto cell_at = [&](int k) { return is_row ? line * 30 + k : k * 30 + line; };
    std::vector<Predictor::Observation> seen;
    for (int k = 0; k < length; ++k) {
      if (!std::isnan(whole.given[cell_at(k)])) seen.push_back({k, whole.given[cell_at(k)]});
    }
    const std::int64_t added = is_row ? predictor.AddRow(seen) : predictor.AddColumn(seen);
    double squares = 0;
    for (int k = 0; k < length; ++k) {
      const double estimate = is_row ? predictor.Estimate(added, k) : predictor.Estimate(k, added);
      squares += std::pow((estimate - whole.truth[cell_at(k)]) / (cell_at(k) % 2 == 0 ? 1 : 1000), 2);
    }
    return std::sqrt(squares / length);
  };
  for (int row = 100; row < 120; ++row) errors.push_back(fold_in(true, row, 29));
  EXPECT_LT(std::reduce(errors.begin(), errors.end()) / 20, 0.17);
  EXPECT_LT(fold_in(false, 29, 100), 0.2);
}

TEST(ModelSearch, RepeatsToTheBitAndResumesFromAnyIteration) {
  const DrawnTable table({.rows = 60, .cols = 12, .rank = 2, .share = 0.8, .noise = 0.3});
  std::vector<Checkpoint> checkpoints;
  Figures last;
  Execution execution;
  execution.on_progress = [&](const Progress& progress, const Snapshot& snapshot) {
    checkpoints.push_back(snapshot.checkpoint());
    last = progress.figures;
  };
  const Solution whole = Solve(table.measurements(), {}, execution);
  EXPECT_EQ(Solve(table.measurements(), {}).factors.u, whole.factors.u);
  EXPECT_EQ(last.at("held_out_rmse"), whole.model->held_out_rmse);
  for (int k = whole.iterations - 1; k >= 0; k -= whole.iterations / 5) {
    Execution resuming;
    resuming.resume = checkpoints[k];
    const Solution resumed = Solve(table.measurements(), {}, resuming);
    ASSERT_TRUE(resumed.model) << k;
    EXPECT_NEAR(table.Error(resumed.factors), table.Error(whole.factors), 0.01) << k;
  }
}

TEST(ModelSearch, ReturnsItsBestSoFarWhenCancelled) {
  const DrawnTable table = NoisyTable();
  std::stop_source stop;
  int sweeps = 0;
  Execution execution;
  execution.stop = stop.get_token();
  execution.on_progress = [&](const Progress& progress, const Snapshot&) {
    if (progress.figures.contains("held_out_rmse") && ++sweeps == 10) stop.request_stop();
  };
  const Solution solution = Solve(table.measurements(), {}, execution);
  EXPECT_EQ(solution.termination, Termination::kCancelled);
  EXPECT_EQ(sweeps, 10);
  EXPECT_LT(table.Error(solution.factors), 0.2);
}

}  // namespace
}  // namespace lowrank::tables
