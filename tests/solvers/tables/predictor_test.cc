#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>

#include "lowrank/predict.h"
#include "tests/solvers/tables/drawn_table.h"

namespace lowrank::tables {
namespace {

using ::testing::HasSubstr;
using ::testing::ThrowsMessage;
using Observations = std::vector<Predictor::Observation>;

Predictor Fitted(const DrawnTable& table, const Settings& settings) {
  const Solution solution = Solve(table.measurements(), settings);
  return {solution.factors, solution.model, table.measurements()};
}

// Its last row and last column are empty.
DrawnTable ExactTable() {
  DrawnTable table({.rows = 60, .cols = 40, .rank = 2, .share = 0.6, .mean = 5});
  table.HideWhere([](int row, int col) { return row == 59 || col == 39; });
  return table;
}

TEST(Predictor, IsExactAndSureOnExactData) {
  const DrawnTable table = ExactTable();
  const Prediction prediction = Fitted(table, WithRank(3)).Predict(7, 11);
  EXPECT_NEAR(prediction.value, table.truth[7 * 40 + 11], 1e-8);
  EXPECT_LT(prediction.standard_error, 1e-8);
  EXPECT_EQ(prediction.basis, Basis::kModel);
}

TEST(Predictor, FlagsUnknownAndEmptyLinesAndFallsBackOnMeans) {
  const DrawnTable table = ExactTable();
  const Predictor predictor = Fitted(table, WithRank(3));
  EXPECT_EQ(predictor.Predict(3, -1).basis, Basis::kRowMean);
  EXPECT_EQ(predictor.Predict(3, 39).basis, Basis::kRowMean);
  EXPECT_EQ(predictor.Predict(59, 3).basis, Basis::kColumnMean);
  EXPECT_EQ(predictor.Predict(-1, 39).basis, Basis::kGlobalMean);
  EXPECT_NEAR(predictor.Estimate(-1, -1), 5, 0.2);

  double mean = 0;
  double squares = 0;
  for (int row = 0; row < 59; ++row) mean += table.truth[row * 40 + 3] / 59;
  for (int row = 0; row < 59; ++row) squares += std::pow(table.truth[row * 40 + 3] - mean, 2) / 59;
  EXPECT_NEAR(predictor.Predict(-1, 3).value, mean, 0.1 * std::sqrt(squares));
  EXPECT_NEAR(predictor.Predict(-1, 3).standard_error, std::sqrt(squares), 0.15 * std::sqrt(squares));
}

TEST(Predictor, FoldsInExactLinesFromAsFewEntriesAsTheRank) {
  const DrawnTable table = ExactTable();
  const Predictor fitted = Fitted(table, WithRank(3));
  Predictor predictor = fitted;
  Observations in_row = {{-1, 1e3}, {39, 1e3}};
  Observations in_col;
  for (int k = 0; k < 3; ++k) {
    in_row.push_back({k, table.truth[59 * 40 + k]});
    in_col.push_back({k, table.truth[k * 40 + 39]});
  }
  const std::int64_t row = predictor.AddRow(in_row);
  const std::int64_t col = predictor.AddColumn(in_col);
  EXPECT_NEAR(predictor.Estimate(row, 20), table.truth[59 * 40 + 20], 1e-6);
  EXPECT_NEAR(predictor.Estimate(20, col), table.truth[20 * 40 + 39], 1e-6);
  EXPECT_NEAR(predictor.Estimate(row, col), table.truth.back(), 1e-6);
  EXPECT_EQ(predictor.Predict(row, col).basis, Basis::kModel);
  EXPECT_THROW(static_cast<void>(fitted.Predict(row, 0)), InputError);

  const std::int64_t thin = predictor.AddRow(Observations{{0, table.truth[59 * 40]}});
  EXPECT_GT(predictor.Predict(thin, 20).standard_error, 0.01);
  EXPECT_EQ(predictor.Predict(predictor.AddRow({}), 20).basis, Basis::kColumnMean);
}

TEST(Predictor, DoubtsARowThatItsEntriesDoNotDetermine) {
  DrawnTable table = ExactTable();
  table.given[0] = table.truth[0];
  table.HideWhere([](int row, int col) { return row == 0 && col > 0; });
  EXPECT_GT(Fitted(table, WithRank(3)).Predict(0, 20).standard_error, 0.1);
}

TEST(Predictor, RanksTheUnseenColumnsOfARow) {
  const DrawnTable table = ExactTable();
  const Predictor predictor = Fitted(table, WithRank(3));
  std::vector<double> unseen;
  for (int col = 0; col < 39; ++col) {
    if (std::isnan(table.given[col])) unseen.push_back(table.truth[col]);
  }
  std::ranges::sort(unseen, std::greater());
  const std::vector<Predictor::Ranked> top = predictor.Top(0, 3, /*include_observed=*/false);
  ASSERT_EQ(top.size(), 3);
  for (int k = 0; k < 3; ++k) {
    EXPECT_NEAR(top[k].prediction.value, unseen[k], 1e-8);
    EXPECT_NEAR(table.truth[top[k].col], unseen[k], 1e-8);
  }
  EXPECT_EQ(predictor.Top(0, 1000, /*include_observed=*/false).size(), unseen.size());
  EXPECT_EQ(predictor.Top(0, 1000, /*include_observed=*/true).size(), 39);
}

TEST(Predictor, CalibratesAPlainFitOfNoisyDataAtAnyScale) {
  for (const double scale : {1e-200, 1e200}) {
    DrawnTable table({.rows = 150, .cols = 100, .rank = 3, .share = 0.3, .noise = 0.1});
    table.Transform([&](int, double value) { return scale * value; });
    const Predictor predictor = Fitted(table, WithRank(3, Goal::kFit));
    EXPECT_NEAR(table.OverHoles([&](int row, int col, int cell) {
      const Prediction prediction = predictor.Predict(row, col);
      return std::abs(prediction.value - table.complete[cell]) <= 1.645 * prediction.standard_error;
    }),
                0.9, 0.02);
  }
}

TEST(Predictor, PredictsZeroFromZeros) {
  DrawnTable table({.rows = 5, .cols = 4, .rank = 1, .share = 0.8});
  table.Transform([](int, double value) { return 0 * value; });
  const Prediction prediction = Fitted(table, {}).Predict(-1, 2);
  EXPECT_EQ(prediction.value, 0);
  EXPECT_LT(prediction.standard_error, 1e-10);
}

TEST(Predictor, RefusesWhatItCannotUse) {
  const DrawnTable table = ExactTable();
  const Solution solution = Solve(table.measurements(), WithRank(3));
  Predictor predictor(solution.factors, std::nullopt, table.measurements());
  EXPECT_THAT([&] { static_cast<void>(predictor.Predict(0, 40)); },
              ThrowsMessage<InputError>(HasSubstr("no column 40")));
  EXPECT_THAT(
      [&] {
        predictor.AddRow(Observations{{0, std::nan("")}});
      },
      ThrowsMessage<InputError>(HasSubstr("not finite")));

  const DrawnTable other({.rows = 6, .cols = 4, .rank = 1});
  EXPECT_THROW(Predictor(solution.factors, std::nullopt, other.measurements()), InputError);
  TableModel model;
  model.arrays["version"] = {2};
  EXPECT_THAT([&] { Predictor(solution.factors, model, table.measurements()); },
              ThrowsMessage<InputError>(HasSubstr("version 2")));
  model.arrays["version"] = {1};
  EXPECT_THAT([&] { Predictor(solution.factors, model, table.measurements()); },
              ThrowsMessage<InputError>(HasSubstr("missing or damaged")));
}

}  // namespace
}  // namespace lowrank::tables
