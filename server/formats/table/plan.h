// How a table is laid out. It is worked out from the first lines, and kept so that the table can be filled.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "server/formats/io/source.h"
#include "server/formats/options.h"
#include "server/formats/store/properties.h"
#include "server/formats/text/records.h"

namespace lowrank::formats {

using Columns = std::vector<std::size_t>;  // positions in a line, from 0

struct TablePlan {
  Dialect dialect;
  char decimal = 0;  // zero until a cell shows it
  Layout layout = Layout::kAuto;
  std::int64_t first_line = 1;  // of the data
  std::size_t width = 0;        // a line may have nothing past this many cells
  std::size_t least_width = 0;  // and must have this many
  Columns row_columns;
  Columns col_columns;    // long only
  Columns value_columns;  // one if long
  std::vector<std::string> missing;

  // Known once the table has been read.
  std::vector<std::int64_t> left_out;  // lines among the data that are notes or totals, rising
  bool merged_rows = false;            // wide: lines with the same label are one row
  Columns value_targets;               // wide: the matrix's column for each of value_columns

  // Not kept. Empty if there is no header.
  std::vector<std::string> headings;

  // The heading in quotes, or else the number from 1.
  [[nodiscard]] std::string ColumnName(std::size_t column) const;
  // "line 7", or "row 7" in a spreadsheet.
  [[nodiscard]] std::string LineName(std::int64_t line) const;
};

// `dialect` has the encoding, and for a spreadsheet the rest. Describes its choices in `report`.
TablePlan PlanTable(const Opener& open, const Dialect& dialect, const ReadOptions& options,
                    const Context& context, ReadReport& report);

void SavePlan(const TablePlan& plan, Properties& properties);

// The layout is kAuto if the dataset did not come from a table.
TablePlan LoadPlan(const Properties& properties);

// Whether a line of nothing but delimiters is a row with no data. With no labels, only its place identifies a
// row.
inline bool KeepsPlaceWhenEmpty(const Record& record, const TablePlan& plan) {
  return plan.layout == Layout::kWide && plan.row_columns.empty() && record.fields.size() > 1 &&
         record.fields.size() >= plan.least_width;
}

// The label in these columns, before CleanLabel. Several are joined in `scratch`.
std::string_view JoinLabels(const Record& record, const Columns& columns, std::string& scratch);
inline std::string_view LabelIn(const Record& record, const Columns& columns, std::string& scratch) {
  return columns.size() == 1 ? record.fields[columns[0]].text : JoinLabels(record, columns, scratch);
}

}  // namespace lowrank::formats
