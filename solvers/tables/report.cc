#include "solvers/tables/report.h"

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>
#include <vector>

#include "solvers/core/text.h"

namespace lowrank::tables {
namespace {

// Below this many entries, a line's predictions owe more to the other lines than to its own.
constexpr Index kFewEntries = 5;

std::string Percent(double share) { return Text(std::lround(100 * share), "%"); }

std::string Explain(const Plan& plan, double scale) {
  std::string model;
  for (const Member& member : plan.members) {
    if (!model.empty()) model += "; ";
    if (plan.members.size() > 1) model += Percent(member.weight) + " ";
    model += Describe(member.recipe);
  }
  return Text("The entries are noisy, so a model was chosen on ", Counted(plan.held_cells, "held-out cell"),
              " and refitted to all: ", model, ".",
              plan.neighbours > 0 ? " The residuals of similar rows correct it." : "", " At rank ", plan.rank,
              " its held-out RMSE is ", plan.error * scale, ", against ", plan.column_means_error * scale,
              " for column means.");
}

std::string KindOf(const Plan& plan) {
  const Kind first = plan.members.front().recipe.kind;
  const bool mixed =
      std::ranges::any_of(plan.members, [&](const Member& m) { return m.recipe.kind != first; });
  return mixed ? "blend" : KindName(first);
}

void WarnOfThinLines(const SparseLines& lines, bool are_rows, Index least, std::vector<Warning>& warnings) {
  std::vector<std::int64_t> thin;
  for (Index line = 0; line < lines.lines(); ++line) {
    if (lines.count(line) > 0 && lines.count(line) < least) thin.push_back(line);
  }
  if (thin.empty()) return;
  Warning warning{
      are_rows ? "SPARSE_ROWS" : "SPARSE_COLUMNS",
      Text(Counted(std::ssize(thin), are_rows ? "row" : "column"), thin.size() == 1 ? " has" : " have",
           " fewer than ", least, " entries, so predictions there lean on averages.")};
  (are_rows ? warning.rows : warning.cols) = std::move(thin);
  warnings.push_back(std::move(warning));
}

void Warn(const Plan& plan, const SparsePattern& pattern, std::vector<Warning>& warnings) {
  const Index rows = pattern.by_row.lines();
  const Index cols = pattern.by_column.lines();
  // Choosing among models gains about this much by luck alone.
  const double luck = std::min(0.01 + 0.5 / std::sqrt(static_cast<double>(plan.held_cells)), 0.1);
  if (plan.error_ratio > 1 - luck) {
    warnings.push_back(
        {"NO_GAIN_OVER_COLUMN_MEANS",
         "On held-out cells the model predicts no better than plain column means, so the table "
         "shows no low-rank structure to fill its holes from."});
  } else if (plan.half_rank_ratio < 0.85 && std::min(rows, cols) >= 20) {
    warnings.push_back({"NOT_LOW_RANK", Text("The fit is not low rank: it needs rank ", plan.rank,
                                             " of at most ", std::min(rows, cols),
                                             ". Its held-out error still holds, but the "
                                             "factors do not summarise the table.")});
  }
  WarnOfThinLines(pattern.by_row, /*are_rows=*/true, std::min({plan.rank, kFewEntries, cols / 2}), warnings);
  WarnOfThinLines(pattern.by_column, /*are_rows=*/false, std::min({plan.rank, kFewEntries, rows / 2}),
                  warnings);
}

}  // namespace

void Report(const Plan& plan, Uncertainty uncertainty, const SparsePattern& pattern, double scale,
            Solution& solution) {
  solution.explanation = Explain(plan, scale);
  Warn(plan, pattern, solution.warnings);
  solution.model = {KindOf(plan), plan.error * scale, plan.column_means_error * scale, {}};
  uncertainty.unit = scale;
  for (Vector* part : {&uncertainty.cols.noise, &uncertainty.cols.doubt, &uncertainty.cols.reach}) {
    *part *= plan.widening * plan.widening;
  }
  Store(uncertainty, *solution.model);
}

}  // namespace lowrank::tables
