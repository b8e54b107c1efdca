#include "solvers/operators/sparse_pattern.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "solvers/operators/entries_input.h"

namespace lowrank {
namespace {

constexpr Index kEntriesPerPiece = Index{1} << 17U;
constexpr double kSortNanosecondsPerEntry = 4;

struct Item {
  std::int32_t line;
  std::int32_t index;
};

// A stable counting sort by line. `visit(part, emit)` calls emit(k, item) for that part's items, in order;
// `values`, if given, follows them from position k into `sorted_values`.
template <typename Visit>
SparseLines SortByLine(Team& team, int parts, Index lines, const Visit& visit, const double* values,
                       double* sorted_values) {
  std::vector<std::vector<std::int64_t>> next(parts);
  team.Run(parts, [&](int part) {
    next[part].resize(lines);
    visit(part, [counts = next[part].data()](Index /*k*/, Item item) { ++counts[item.line]; });
  });
  SparseLines sorted;
  sorted.start.resize(lines + 1);
  std::int64_t total = 0;
  for (Index line = 0; line < lines; ++line) {
    for (std::vector<std::int64_t>& counts : next) total += std::exchange(counts[line], total);
    sorted.start[line + 1] = total;
  }
  std::int32_t* const index = sorted.index.Resize(total);
  team.Run(parts, [&](int part) {
    visit(part, [=, places = next[part].data()](Index k, Item item) {
      const std::int64_t place = places[item.line]++;
      index[place] = item.index;
      if (values != nullptr) sorted_values[place] = values[k];
    });
  });
  return sorted;
}

// Each part counts into an array of its own, which must stay small beside the entries.
int PartsForSort(const Team& team, Index entries, Index lines) {
  const int parts = team.PartsFor(kSortNanosecondsPerEntry * static_cast<double>(entries));
  return static_cast<int>(std::clamp<Index>(entries / lines, 1, parts));
}

// Work before a line is taken as its entries, plus a few more for each line's own overhead.
Index FirstLineOfPart(const SparseLines& lines, int part, int parts) {
  constexpr Index kLineOverhead = 4;
  const Index target = (lines.entries() + kLineOverhead * lines.lines()) * part / parts;
  const std::int64_t* const first = lines.start.data();
  return std::ranges::partition_point(
             lines.start,
             [&](const std::int64_t& start) { return start + kLineOverhead * (&start - first) < target; }) -
         lines.start.begin();
}

SparseLines Transposed(Team& team, const SparseLines& source, Index lines, const double* values,
                       double* sorted_values) {
  const int parts = PartsForSort(team, source.entries(), lines);
  const auto visit = [&](int part, const auto& emit) {
    const Index last = FirstLineOfPart(source, part + 1, parts);
    Index poll_at = 0;
    for (Index line = FirstLineOfPart(source, part, parts); line < last; ++line) {
      for (Index k = source.start[line], end = source.start[line + 1]; k < end; ++k) {
        emit(k, Item{source.index.data()[k], static_cast<std::int32_t>(line)});
      }
      if (source.start[line] < poll_at) continue;
      team.Poll();
      poll_at = source.start[line] + kEntriesPerPiece;
    }
  };
  return SortByLine(team, parts, lines, visit, values, sorted_values);
}

// Narrower panels would leave a row too few entries in each to pay for the visit.
void CutPanels(Team& team, SparsePattern& pattern) {
  constexpr Index kNarrowest = 1024;
  constexpr Index kLeastRun = 3;
  const SparseLines& rows = pattern.by_row;
  const Index cols = pattern.by_column.lines();
  const Index panels =
      std::max<Index>(std::min(cols / kNarrowest, rows.entries() / (kLeastRun * rows.lines())), 1);
  const auto width = static_cast<std::uint32_t>((cols + panels - 1) / panels);
  pattern.panel_starts.assign(panels - 1, std::vector<std::int64_t>(panels > 1 ? rows.lines() : 0));
  if (panels == 1) return;
  rows.ForPieces(team, team.size(), [&](Range range) {
    std::vector<std::int64_t> counts(panels);

    for (Index row = range.begin; row < range.end; ++row) {
      std::ranges::fill(counts, 0);
      for (Index e = rows.start[row]; e < rows.start[row + 1]; ++e)
        ++counts[static_cast<std::uint32_t>(rows.index.data()[e]) / width];
      std::int64_t next = rows.start[row];
      for (Index panel = 0; panel + 1 < panels; ++panel)
        pattern.panel_starts[panel][row] = next += counts[panel];
    }
  });
}

// The end of a run of lines from `first` that holds about this many entries.
Index PieceEnd(const SparseLines& lines, Index first, Index last, Index entries) {
  const auto start = lines.start.begin();
  return std::lower_bound(start + first + 1, start + last, lines.start[first] + entries) - start;
}

bool HasDuplicate(const SparseLines& lines) {
  for (Index line = 0; line < lines.lines(); ++line) {
    const std::int32_t* const end = lines.index.data() + lines.start[line + 1];
    if (std::adjacent_find(lines.index.data() + lines.start[line], end) != end) return true;
  }
  return false;
}

}  // namespace

void SparseLines::ForPieces(Team& team, int parts, const std::function<void(Range)>& task) const {
  team.Run(parts, [&](int part) {
    const Index last = FirstLineOfPart(*this, part + 1, parts);
    for (Index first = FirstLineOfPart(*this, part, parts); first < last;) {
      const Index end = PieceEnd(*this, first, last, kEntriesPerPiece);
      task({part, first, end});
      first = end;
      team.Poll();
    }
  });
}

void SparsePattern::ForPanels(Team& team, int parts, Index column_bytes,
                              const std::function<void(Range)>& prepare,
                              const std::function<void(int, const kernels::SparseRows&)>& visit) const {
  constexpr Index kCacheBytes = 640 * 1024;  // what is left of a second-level cache as the rows stream by
  constexpr Index kBandRows = 15000;         // these meet every panel while they are in the third-level cache
  const Index panels = std::ssize(panel_starts) + 1;
  const Index sweeps =
      std::clamp<Index>((by_column.lines() * column_bytes + kCacheBytes - 1) / kCacheBytes, 1, panels);
  team.Run(parts, [&](int part) {
    const Range own{part, FirstLineOfPart(by_row, part, parts), FirstLineOfPart(by_row, part + 1, parts)};
    prepare(own);
    const Index bands = std::max<Index>(own.size() / kBandRows, 1);
    for (Index tile = 0; tile < bands * sweeps; ++tile) {
      const Index band = tile / sweeps;
      const Index sweep = tile % sweeps;
      const Index last = own.begin + own.size() * (band + 1) / bands;
      kernels::SparseRows rows = by_row.Rows(own.begin + own.size() * band / bands, last);
      if (sweep > 0) rows.begin = panel_starts[panels * sweep / sweeps - 1].data();
      if (sweep + 1 < sweeps) rows.end = panel_starts[panels * (sweep + 1) / sweeps - 1].data();
      for (; rows.first < last; rows.first = rows.last) {
        rows.last = PieceEnd(by_row, rows.first, last, sweeps * kEntriesPerPiece);
        visit(part, rows);
        team.Poll();
      }
    }
  });
}

Index SparsePattern::Find(Index row, Index col) const {
  const std::int32_t* const index = by_row.index.data();
  return std::lower_bound(index + by_row.start[row], index + by_row.start[row + 1], col) - index;
}

std::vector<Index> SparsePattern::ColumnOrder() const {
  std::vector<Index> order(by_row.entries());
  std::vector<std::int64_t> next = by_column.start;
  for (Index k = 0; k < by_row.entries(); ++k) order[next[by_row.index.data()[k]]++] = k;
  return order;
}

// Sorting by column and then by row leaves the rows sorted within, so the input's order has no effect on any
// sum.
SparsePattern SortEntries(Team& team, const Entries& entries, std::span<double> values) {
  CheckEach(entries);
  const Index count = std::ssize(entries.value);
  const int parts = PartsForSort(team, count, entries.cols);
  const auto visit = [&](int part, const auto& emit) {
    for (Index k = count * part / parts, end = count * (part + 1) / parts; k < end; ++k) {
      if (k % kEntriesPerPiece == 0) team.Poll();
      emit(k, Item{entries.col[k], entries.row[k]});
    }
  };
  SparsePattern pattern;
  {
    kernels::Buffer<double> staged;
    const SparseLines by_column =
        SortByLine(team, parts, entries.cols, visit, entries.value.data(), staged.Resize(count));
    pattern.by_row = Transposed(team, by_column, entries.rows, staged.data(), values.data());
  }
  if (HasDuplicate(pattern.by_row)) Check(entries);
  pattern.by_column = Transposed(team, pattern.by_row, entries.cols, nullptr, nullptr);
  CutPanels(team, pattern);
  return pattern;
}

SparsePattern SortEntries(Team& team, const DenseEntries& dense, std::span<double> values) {
  Check(dense);
  SparsePattern pattern;
  std::int32_t* const index = pattern.by_row.index.Resize(std::ssize(values));
  pattern.by_row.start.assign(1, 0);
  Index count = 0;
  for (Index row = 0; row < dense.rows; ++row) {
    if (row % 64 == 0) team.Poll();
    for (std::int32_t col = 0; col < dense.cols; ++col) {
      const double value = dense.value[row * dense.cols + col];
      if (std::isnan(value)) continue;
      index[count] = col;
      values[count++] = value;
    }
    pattern.by_row.start.push_back(count);
  }
  pattern.by_column = Transposed(team, pattern.by_row, dense.cols, nullptr, nullptr);
  CutPanels(team, pattern);
  return pattern;
}

}  // namespace lowrank
