#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "server/formats/export/fill.h"
#include "server/formats/store/description.h"
#include "server/formats/text/encoding.h"
#include "server/formats/text/number.h"
#include "server/formats/upload.h"

namespace lowrank::formats {
namespace {

class TableFiller {
 public:
  TableFiller(const FillJob& job, const TablePlan& plan, TextOutput& out)
      : size_(job.dataset.info().dimensions),
        plan_(plan),
        out_(out),
        gapped_(out,
                [&](std::span<const Cell> cells) {
                  std::vector<std::string> texts;
                  for (const double value : Estimate(job.estimate, cells)) texts.push_back(out.Number(value));
                  return texts;
                }),
        records_(Unwrap(SourcePath(job.dataset.directory()), job.context)(), plan.dialect, job.context),
        index_(job.dataset.labels(), size_.rows, size_.cols),
        cells_(plan.decimal, plan.missing) {
    if (records_.had_byte_order_mark()) out.Write(kByteOrderMark);
  }

  void FillWide() {
    std::vector<std::int64_t> targets(plan_.width, -1);
    for (std::size_t j = 0; j < plan_.value_columns.size(); ++j)
      targets.at(plan_.value_columns[j]) = plan_.value_targets.at(j);
    std::int64_t next_row = 0;
    while (const Record* record = NextData()) {
      const std::int64_t row = plan_.merged_rows ? RowOf(*record) : next_row++;
      // Empty rows at the bottom are not part of the matrix.
      RepeatLine(*record, [&](std::size_t column) {
        return row < size_.rows && column < targets.size() ? Cell{row, targets[column]} : Cell{row, -1};
      });
    }
    gapped_.Flush();
  }

  void FillLong() {
    std::vector<bool> listed(size_.rows * size_.cols);
    typed_rows_.resize(size_.rows);
    typed_cols_.resize(size_.cols);
    while (const Record* record = NextData()) {
      const Cell cell{RowOf(*record), index_.Col(LabelIn(*record, plan_.col_columns, scratch_))};
      if (cell.col == kUnknownLabel) ReportDamage("source");
      listed[(cell.row * size_.cols) + cell.col] = true;
      Remember(*record, plan_.row_columns, typed_rows_[cell.row]);
      Remember(*record, plan_.col_columns, typed_cols_[cell.col]);
      RepeatLine(*record, [&](std::size_t column) {
        return column == plan_.value_columns[0] ? cell : Cell{cell.row, -1};
      });
    }
    for (std::int64_t k = 0; k < std::ssize(listed); ++k) {
      if (!listed[k]) AddLine({k / size_.cols, k % size_.cols});
    }
    gapped_.Flush();
  }

 private:
  // Repeats lines up to the next one of data, and returns that one.
  const Record* NextData() {
    while (const Record* record = records_.Next()) {
      unfinished_line_ = record->ending.empty();
      if (!unfinished_line_) ending_ = record->ending;
      const bool counts = record->filled() > 0 || KeepsPlaceWhenEmpty(*record, plan_);
      if (record->line >= plan_.first_line && counts &&
          !std::ranges::binary_search(plan_.left_out, record->line)) {
        if (record->fields.size() < plan_.least_width) ReportDamage("source");
        return record;
      }
      out_.Repeat(*record, gapped_.text());
      gapped_.EndLine(record->ending);
    }
    return nullptr;
  }

  std::int64_t RowOf(const Record& record) {
    const std::int64_t row = index_.Row(LabelIn(record, plan_.row_columns, scratch_));
    if (row == kUnknownLabel) ReportDamage("source");
    return row;
  }

  // `cell_in` gives the cell of the matrix in each column, with a negative `col` where there is none.
  template <class CellIn>
  void RepeatLine(const Record& record, const CellIn& cell_in) {
    out_.Repeat(record, gapped_.text(), [&](std::size_t column) {
      const Cell cell = cell_in(column);
      if (cell.col < 0) return false;
      double value = 0;
      if (cells_.Read(record.fields[column].text, value) == CellKind::kNumber) {
        gapped_.text() += record.fields[column].raw;
      } else {
        gapped_.AddGap(cell);
      }
      return true;
    });
    gapped_.EndLine(record.ending);
  }

  void Remember(const Record& record, const Columns& columns, std::vector<std::string>& typed) const {
    if (!typed.empty()) return;
    for (const std::size_t column : columns) typed.push_back(out_.Typed(record.fields[column]));
  }

  void AddLine(Cell cell) {
    std::string& text = gapped_.text();
    if (std::exchange(unfinished_line_, false)) text += ending_;
    const auto place = [](const Columns& columns, std::size_t column) {
      return std::ranges::find(columns, column) - columns.begin();
    };
    for (std::size_t column = 0; column < plan_.width; ++column) {
      if (column > 0) text += plan_.dialect.delimiter;
      if (column == plan_.value_columns[0]) {
        gapped_.AddGap(cell);
      } else if (const auto i = place(plan_.row_columns, column); i < std::ssize(plan_.row_columns)) {
        text += typed_rows_[cell.row].at(i);
      } else if (const auto j = place(plan_.col_columns, column); j < std::ssize(plan_.col_columns)) {
        text += typed_cols_[cell.col].at(j);
      } else if (plan_.dialect.delimiter == kWhitespace) {
        text += "NA";
      }
    }
    gapped_.EndLine(ending_);
  }

  Dimensions size_;
  const TablePlan& plan_;
  TextOutput& out_;
  GappedText gapped_;
  RecordReader records_;
  LabelIndex index_;
  CellReader cells_;
  std::string scratch_;
  std::string ending_ = "\n";
  bool unfinished_line_ = false;
  // The fields of each label as they were first typed, for the lines that are added.
  std::vector<std::vector<std::string>> typed_rows_;
  std::vector<std::vector<std::string>> typed_cols_;
};

}  // namespace

void FillTable(const FillJob& job, const TablePlan& plan, TextOutput& out) {
  TableFiller filler(job, plan, out);
  if (plan.layout == Layout::kLong) {
    filler.FillLong();
  } else {
    filler.FillWide();
  }
}

}  // namespace lowrank::formats
