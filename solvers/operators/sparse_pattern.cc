#include "solvers/operators/sparse_pattern.h"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <utility>

#include "solvers/operators/entries_input.h"

namespace lowrank {
namespace {

constexpr Index kEntriesPerPiece = Index{1} << 17U;
constexpr double kSortNanosecondsPerEntry = 4;

// A stable counting sort of items by their lines. A part takes the items `bounds[part]` up to the next bound,
// and `visit(part, emit)` calls emit(k, index) for them in order. `values`, if given, follows them into
// `sorted_values`.
template <typename Visit>
SparseLines SortByLine(Team& team, const std::vector<Index>& bounds, const std::int32_t* line_of, Index lines,
                       const Visit& visit, const double* values, double* sorted_values) {
  const int parts = static_cast<int>(bounds.size()) - 1;
  std::vector<std::vector<std::int64_t>> next(parts);
  team.Run(parts, [&](int part) {
    next[part].resize(lines);
    std::int64_t* const counts = next[part].data();
    for (Index k = bounds[part], end = bounds[part + 1]; k < end; ++k) {
      if (k % kEntriesPerPiece == 0) team.Poll();
      ++counts[line_of[k]];
    }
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
    visit(part, [=, &team, places = next[part].data()](Index k, Index own_index) {
      // Nearly every write misses the cache, so the place of a later one is asked for.
      constexpr Index kAhead = 32;
      if (k % kEntriesPerPiece == 0) team.Poll();
      __builtin_prefetch(places + line_of[std::min(k + 2 * kAhead, total - 1)]);
      const std::int64_t later = places[line_of[std::min(k + kAhead, total - 1)]];
      const std::int64_t place = places[line_of[k]]++;
      __builtin_prefetch(index + later);
      index[place] = static_cast<std::int32_t>(own_index);
      if (values == nullptr) return;
      __builtin_prefetch(sorted_values + later);
      sorted_values[place] = values[k];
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
  std::vector<Index> bounds(parts + 1);
  for (int part = 0; part <= parts; ++part) bounds[part] = source.start[FirstLineOfPart(source, part, parts)];
  const auto visit = [&](int part, const auto& emit) {
    const Index last = FirstLineOfPart(source, part + 1, parts);
    for (Index line = FirstLineOfPart(source, part, parts); line < last; ++line) {
      for (Index k = source.start[line], end = source.start[line + 1]; k < end; ++k) emit(k, line);
    }
  };
  return SortByLine(team, bounds, source.index.data(), lines, visit, values, sorted_values);
}

bool HasDuplicate(Team& team, const SparseLines& lines) {
  std::atomic<bool> found = false;
  lines.ForPieces(team, team.PartsFor(static_cast<double>(lines.entries())), [&](Range piece) {
    for (Index line = piece.begin; line < piece.end; ++line) {
      const std::int32_t* const end = lines.index.data() + lines.start[line + 1];
      if (std::adjacent_find(lines.index.data() + lines.start[line], end) != end) found = true;
    }
  });
  return found;
}

// What CheckEach would object to, counted on every thread and without a branch.
bool HasFlaw(Team& team, const Entries& entries) {
  const Index count = std::ssize(entries.value);
  const auto count_flaws = [&](Range range) {
    Index flaws = 0;
    for (Index k = range.begin; k < range.end; ++k) {
      flaws += static_cast<Index>(static_cast<std::uint32_t>(entries.row[k]) >= entries.rows) +
               static_cast<Index>(static_cast<std::uint32_t>(entries.col[k]) >= entries.cols) +
               static_cast<Index>(!std::isfinite(entries.value[k]));
    }
    return static_cast<double>(flaws);
  };
  return team.SumRanges(team.PartsFor(2 * static_cast<double>(count)), count, count_flaws) > 0;
}

}  // namespace

Index SparseLines::RunEnd(Index first, Index last, Index entries) const {
  return std::lower_bound(start.begin() + first + 1, start.begin() + last, start[first] + entries) -
         start.begin();
}

void SparseLines::ForPieces(Team& team, int parts, const std::function<void(Range)>& task) const {
  team.Run(parts, [&](int part) {
    const Index last = FirstLineOfPart(*this, part + 1, parts);
    for (Index first = FirstLineOfPart(*this, part, parts); first < last;) {
      const Index end = RunEnd(first, last, kEntriesPerPiece);
      task({part, first, end});
      first = end;
      team.Poll();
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
  CheckSizes(entries);
  if (HasFlaw(team, entries)) CheckEach(entries);
  const Index count = std::ssize(entries.value);
  const int parts = PartsForSort(team, count, entries.cols);
  std::vector<Index> bounds(parts + 1);
  for (int part = 0; part <= parts; ++part) bounds[part] = count * part / parts;
  const auto visit = [&](int part, const auto& emit) {
    for (Index k = bounds[part], end = bounds[part + 1]; k < end; ++k) emit(k, entries.row[k]);
  };
  SparsePattern pattern;
  {
    kernels::Buffer<double> staged;
    const SparseLines by_column = SortByLine(team, bounds, entries.col.data(), entries.cols, visit,
                                             entries.value.data(), staged.Resize(count));
    pattern.by_row = Transposed(team, by_column, entries.rows, staged.data(), values.data());
  }
  if (HasDuplicate(team, pattern.by_row)) Check(entries);
  pattern.by_column = Transposed(team, pattern.by_row, entries.cols, nullptr, nullptr);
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
  return pattern;
}

}  // namespace lowrank
