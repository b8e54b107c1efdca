// What the first lines of a table show: its delimiter, its header, and what each column holds.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "server/formats/table/plan.h"
#include "server/formats/text/number.h"

namespace lowrank::formats {

struct SampleCell {
  std::string text;
  std::optional<double> number;
  bool hole = true;

  [[nodiscard]] bool is_text() const { return !hole && !number; }
};

struct SampleRow {
  std::int64_t line = 0;
  std::vector<SampleCell> cells;
  std::size_t filled = 0;
  std::size_t numbers = 0;
  bool comment = false;  // begins with # or %

  // An empty cell past the end.
  [[nodiscard]] const SampleCell& at(std::size_t column) const;
};

struct ColumnProfile {
  std::size_t index = 0;
  std::string heading;
  std::string name;  // the heading's letters and digits, in lower case
  std::size_t filled = 0;
  std::size_t holes = 0;
  std::size_t texts = 0;
  std::size_t numbers = 0;
  std::size_t integers = 0;
  std::size_t codes = 0;
  std::size_t dates = 0;
  std::size_t timestamps = 0;  // integers the size of a recent Unix time
  std::size_t distinct = 0;

  [[nodiscard]] bool is_text() const { return texts > numbers; }
  [[nodiscard]] bool unused() const { return filled == 0 && heading.empty(); }
  [[nodiscard]] bool repeats() const { return distinct < filled; }
  // Text, or whole numbers with no holes.
  [[nodiscard]] bool could_label() const {
    return is_text() || (holes == 0 && integers == numbers && numbers > 0);
  }
};

struct Survey {
  std::vector<SampleRow> body;  // the first lines of data
  std::vector<ColumnProfile> columns;
  bool header = false;
  bool whole = false;  // nothing follows the sample
};

// How strongly a cell suggests that its line was split in the right places; zero for not at all.
using CellWeight = std::function<std::size_t(std::string_view)>;

// Completes `dialect` from the options, a "sep=" line, or whichever delimiter gives the cells of most weight.
Dialect ChooseDialect(const Opener& open, Dialect dialect, const ReadOptions& options,
                      const CellWeight& weigh, const Context& context);

// The first lines that are not blank. Sets `whole` if there are no more.
std::vector<SampleRow> ReadSample(const Opener& open, const Dialect& dialect, const ReadOptions& options,
                                  const Context& context, bool& whole);

std::vector<ColumnProfile> ProfileColumns(std::span<const SampleRow> rows, std::size_t width);

// Finds where the table starts. Sets the plan's headings, first line and width.
Survey SurveyTable(const Opener& open, const ReadOptions& options, const Context& context, TablePlan& plan,
                   ReadReport& report);

// Looks through the whole file for values in the columns that the sample has nothing in.
void FindLateColumns(const Opener& open, const TablePlan& plan, const Context& context, Survey& survey);

// Sets the plan's layout and columns if the table is long. Refuses one that could as well be wide.
bool ChooseLong(const Survey& survey, const ReadOptions& options, TablePlan& plan,
                std::vector<std::string>& warnings);

void ChooseWide(const Survey& survey, const ReadOptions& options, TablePlan& plan,
                std::vector<std::string>& warnings);

}  // namespace lowrank::formats
