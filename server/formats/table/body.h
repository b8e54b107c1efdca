#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "server/formats/table/plan.h"
#include "server/formats/text/number.h"

namespace lowrank::formats {

// The lines of a table below its header, with what long and wide tables have in common.
class TableBody {
 public:
  // Notes in `plan` the lines that it leaves out.
  TableBody(const Opener& open, TablePlan& plan, const Context& context);

  // The next line with the right number of cells, or null. In a wide table, all of them may be empty.
  const Record* Next() {
    while (const Record* record = records_.Next()) {
      const bool ordinary = record->fields.size() == plan_.width && record->line >= plan_.first_line &&
                            !record->fields[plan_.least_width - 1].text.empty() && plan_.least_width > 1;
      if (ordinary || Admits(*record)) {
        after_gap_ = false;
        return record;
      }
    }
    return nullptr;
  }

  // False for a hole. Refuses anything but a hole or a finite number.
  bool ReadValue(const Record& record, std::size_t column, double& value) {
    const CellKind kind = cells_.Read(record.fields[column].text, value);
    if (kind != CellKind::kNumber && kind != CellKind::kMissing) RefuseValue(record, column, kind);
    return kind == CellKind::kNumber;
  }

  // Keeps the first label that is not UTF-8, for the report.
  void NoteLabel(const Record& record, const Columns& columns);

  void LeaveOut(const Record& record, std::string_view as);

  // Completes the plan and the report.
  void Finish(ReadReport& report);

 private:
  bool Admits(const Record& record);
  [[nodiscard]] bool IsNote(const Record& record) const;
  [[noreturn]] void RefuseWidth(const Record& record) const;
  [[noreturn]] void RefuseValue(const Record& record, std::size_t column, CellKind kind) const;

  RecordReader records_;
  TablePlan& plan_;
  CellReader cells_;
  bool after_gap_ = false;
  std::string legacy_label_;
  std::string first_left_out_;
};

// Whether `value` is `sum`, give or take rounding for display.
bool IsTotalOf(double value, double sum);

}  // namespace lowrank::formats
