#include "solvers/operators/pattern_warnings.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "solvers/core/text.h"

namespace lowrank {
namespace {

std::vector<std::int64_t> LinesWithCount(const SparseLines& lines, Index least, Index most) {
  std::vector<std::int64_t> found;
  for (Index line = 0; line < lines.lines(); ++line) {
    if (lines.count(line) >= least && lines.count(line) <= most) found.push_back(line);
  }
  return found;
}

std::string Have(const std::vector<std::int64_t>& lines, std::string_view noun) {
  return Counted(std::ssize(lines), noun) + (lines.size() == 1 ? " has" : " have");
}

void WarnOfThinLines(const SparseLines& lines, bool are_rows, Index rank, std::vector<Warning>& warnings) {
  const std::string_view noun = are_rows ? "row" : "column";
  const auto add = [&](const char* kind, std::vector<std::int64_t> found, const std::string& consequence) {
    if (found.empty()) return;
    Warning warning{Text(kind, are_rows ? "_ROWS" : "_COLUMNS"), Have(found, noun) + consequence};
    (are_rows ? warning.rows : warning.cols) = std::move(found);
    warnings.push_back(std::move(warning));
  };
  add("EMPTY", LinesWithCount(lines, 0, 0), " no entries, so the estimate there rests on no data.");
  add("SPARSE", LinesWithCount(lines, 1, rank - 1),
      Text(" fewer entries than the rank, ", rank, ", so the data does not determine the estimate there."));
}

// Union-find over the columns: two are joined if a row holds both.
class ColumnGroups {
 public:
  explicit ColumnGroups(const SparsePattern& pattern) : parent_(pattern.by_column.lines()) {
    std::iota(parent_.begin(), parent_.end(), 0);
    count_ = std::ssize(parent_) - std::ssize(LinesWithCount(pattern.by_column, 0, 0));
    const SparseLines& rows = pattern.by_row;
    for (Index row = 0; row < rows.lines() && count_ > 1; ++row) {
      for (Index e = rows.start[row] + 1; e < rows.start[row + 1]; ++e) {
        const std::int32_t a = Root(rows.index.data()[e - 1]);
        const std::int32_t b = Root(rows.index.data()[e]);
        parent_[std::max(a, b)] = std::min(a, b);
        if (a != b) --count_;
      }
    }
  }

  [[nodiscard]] Index count() const { return count_; }

  std::int32_t Root(std::int32_t col) {
    while (parent_[col] != col) col = parent_[col] = parent_[parent_[col]];
    return col;
  }

 private:
  std::vector<std::int32_t> parent_;
  Index count_;
};

void WarnIfDisconnected(const SparsePattern& pattern, std::vector<Warning>& warnings) {
  ColumnGroups groups(pattern);
  if (groups.count() <= 1) return;
  const auto cols = static_cast<std::int32_t>(pattern.by_column.lines());
  std::vector<Index> entries(cols);
  for (std::int32_t col = 0; col < cols; ++col) entries[groups.Root(col)] += pattern.by_column.count(col);
  const Index largest = std::ranges::max_element(entries) - entries.begin();

  Warning warning{"DISCONNECTED",
                  Text("The entries fall into ", groups.count(),
                       " groups that share no row or column, so cells that join two groups cannot be "
                       "recovered. The rows and columns listed are outside the largest group.")};
  for (std::int32_t col = 0; col < cols; ++col) {
    if (pattern.by_column.count(col) > 0 && groups.Root(col) != largest) warning.cols.push_back(col);
  }
  const SparseLines& rows = pattern.by_row;
  for (Index row = 0; row < rows.lines(); ++row) {
    if (rows.count(row) > 0 && groups.Root(rows.index.data()[rows.start[row]]) != largest)
      warning.rows.push_back(row);
  }
  warnings.push_back(std::move(warning));
}

}  // namespace

std::vector<Warning> PatternWarnings(const SparsePattern& pattern, Index rank) {
  std::vector<Warning> warnings;
  WarnOfThinLines(pattern.by_row, /*are_rows=*/true, rank, warnings);
  WarnOfThinLines(pattern.by_column, /*are_rows=*/false, rank, warnings);
  WarnIfDisconnected(pattern, warnings);
  return warnings;
}

}  // namespace lowrank
