#include "solvers/operators/tiles.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "solvers/linalg/matrix.h"

namespace lowrank {
namespace {

using kernels::kRunsInQuad;

// A window is large enough for its runs to find others of their length, and small enough to stay in cache.
constexpr Index kWindowRows = 512;
constexpr Index kWindowEntries = Index{48} << 10U;
constexpr std::uint32_t kLongestRun = 255;

// Narrower panels would leave a row too few entries in each to pay for the visit.
Index PanelWidth(const SparsePattern& pattern) {
  constexpr Index kNarrowest = 4096;
  constexpr Index kWidest = Index{1} << 16U;
  constexpr Index kLeastRun = 4;
  const Index cols = pattern.by_column.lines();
  const auto pieces = [cols](Index width) { return (cols + width - 1) / width; };
  const Index affordable = pattern.by_row.entries() / (kLeastRun * pattern.by_row.lines());
  return pieces(std::clamp(affordable, pieces(kWidest), pieces(kNarrowest)));
}

// Memory serves these columns several times faster in order than when the tiles first meet them.
void Warm(const ColumnArrays& arrays, Index first, Index last) {
  constexpr Index kLine = 64;
  for (const void* const start : arrays.starts) {
    const volatile char* const bytes = static_cast<const char*>(start);
    for (Index at = first * arrays.row_bytes; at < last * arrays.row_bytes; at += kLine)
      static_cast<void>(bytes[at]);
  }
}

}  // namespace

// Makes the tiles of one window after another, reusing its lists.
class Tiles::Cutter {
 public:
  Cutter(const SparseLines& rows, Index panel_width, std::uint16_t* columns)
      : rows_(rows), panel_width_(static_cast<std::uint32_t>(panel_width)), columns_(columns) {}

  void Cut(Window& window, Index last_row) {
    ListRuns(window, last_row);
    quads_.clear();
    entries_.clear();
    place_ = window.first_entry;
    std::vector<std::size_t> first_quads;
    std::ranges::sort(panels_met_);
    for (const std::uint32_t panel : panels_met_) {
      first_quads.push_back(quads_.size());
      window.tiles.push_back(MakeTile(window, panel));
    }
    quads_.resize(quads_.size() + kernels::kQuadsAhead, {.row = {}, .length = 1});
    entries_.resize(quads_.size());
    window.quads = quads_;
    window.entries = entries_;
    for (std::size_t k = 0; k < first_quads.size(); ++k) {
      window.tiles[k].quads = &window.quads[first_quads[k]];
      window.tiles[k].entries = &window.entries[first_quads[k]];
    }
  }

 private:
  struct Run {
    std::uint32_t first;
    std::uint16_t row;
    std::uint16_t length;

    [[nodiscard]] Run Piece(std::uint32_t from, std::uint32_t count) const {
      return {first + from, row, static_cast<std::uint16_t>(count)};
    }
  };

  void ListRuns(const Window& window, Index last_row) {
    panels_met_.clear();
    const std::int32_t* const index = rows_.index.data();
    for (Index row = window.first_row; row < last_row; ++row) {
      for (Index first = rows_.start[row], end = rows_.start[row + 1]; first < end;) {
        const std::uint32_t panel = static_cast<std::uint32_t>(index[first]) / panel_width_;
        const Index limit = (Index{panel} + 1) * panel_width_;
        const Index most = std::min<Index>(end, first + kLongestRun);
        Index last = index[most - 1] < limit ? most : first + 1;
        while (last < most && index[last] < limit) ++last;
        if (panel >= by_panel_.size()) by_panel_.resize(panel + 1);
        if (by_panel_[panel].empty()) panels_met_.push_back(panel);
        by_panel_[panel].push_back({static_cast<std::uint32_t>(first - window.first_entry),
                                    static_cast<std::uint16_t>(row - window.first_row),
                                    static_cast<std::uint16_t>(last - first)});
        first = last;
      }
    }
  }

  // Runs of about one length make a quad as long as the shortest. What they leave goes into the next round.
  kernels::Tile MakeTile(const Window& window, std::uint32_t panel) {
    kernels::Tile tile{.columns = columns_ + place_,
                       .first_row = window.first_row,
                       .first_column = Index{panel} * panel_width_,
                       .first_entry = window.first_entry,
                       .first_place = place_};
    std::vector<Run>& runs = by_panel_[panel];
    while (SortLongestFirst(runs) >= kRunsInQuad) {
      if (sorted_.size() < kRunsInQuad) Subdivide();
      std::size_t next = 0;
      for (; next + kRunsInQuad <= sorted_.size(); next += kRunsInQuad, ++tile.quad_count) {
        const std::uint32_t length = sorted_[next + kRunsInQuad - 1].length;
        Emit(tile, &sorted_[next], kRunsInQuad, length);
        for (std::size_t k = next; sorted_[k].length > length; ++k) {
          runs.push_back(sorted_[k].Piece(length, sorted_[k].length - length));
        }
      }
      runs.insert(runs.end(), sorted_.begin() + static_cast<Index>(next), sorted_.end());
    }
    Subdivide();
    tile.loose = static_cast<std::int32_t>(sorted_.size());
    Emit(tile, sorted_.data(), tile.loose, 1);
    return tile;
  }

  // Moves the runs to sorted_, and returns how many entries they hold.
  Index SortLongestFirst(std::vector<Run>& runs) {
    std::uint32_t longest = 0;
    Index entries = 0;
    for (const Run& run : runs) {
      longest = std::max<std::uint32_t>(longest, run.length);
      entries += run.length;
    }
    places_.assign(longest + 1, 0);
    for (const Run& run : runs) ++places_[longest - run.length + 1];
    std::partial_sum(places_.begin(), places_.end(), places_.begin());
    sorted_.resize(runs.size());
    for (const Run& run : runs) sorted_[places_[longest - run.length]++] = run;
    runs.clear();
    return entries;
  }

  // Cuts the longest runs in two until there are enough for a quad, or none is longer than one entry.
  void Subdivide() {
    while (!sorted_.empty() && sorted_.size() < kRunsInQuad && sorted_[0].length > 1) {
      const Run whole = sorted_[0];
      sorted_[0] = whole.Piece(0, whole.length / 2);
      sorted_.push_back(whole.Piece(whole.length / 2, whole.length - whole.length / 2));
      std::ranges::stable_sort(sorted_, std::greater<>(), &Run::length);
    }
  }

  void Emit(const kernels::Tile& tile, const Run* runs, int count, std::uint32_t length) {
    kernels::Quad& quad = quads_.emplace_back(kernels::Quad{{}, static_cast<std::uint16_t>(length)});
    kernels::QuadEntries& entries = entries_.emplace_back();
    for (int k = 0; k < count; ++k) {
      quad.row[k] = runs[k].row;
      entries[k] = runs[k].first;
      const std::int32_t* const from = rows_.index.data() + tile.first_entry + runs[k].first;
      std::uint16_t* const to = columns_ + place_ + k;
      for (Index along = 0; along < length; ++along) {
        to[along * kRunsInQuad] = static_cast<std::uint16_t>(from[along] - tile.first_column);
      }
    }
    place_ += Index{count} * length;
  }

  const SparseLines& rows_;
  const std::uint32_t panel_width_;
  std::uint16_t* const columns_;
  Index place_ = 0;
  std::vector<std::vector<Run>> by_panel_;
  std::vector<std::uint32_t> panels_met_, places_;
  std::vector<Run> sorted_;
  std::vector<kernels::Quad> quads_;
  std::vector<kernels::QuadEntries> entries_;
};

Tiles::Tiles(Team& team, const SparsePattern& pattern)
    : rows_(pattern.by_row.lines()),
      cols_(pattern.by_column.lines()),
      entries_(pattern.by_row.entries()),
      panel_width_(PanelWidth(pattern)) {
  const SparseLines& rows = pattern.by_row;
  for (Index row = 0; row < rows_;
       row = rows.RunEnd(row, std::min(row + kWindowRows, rows_), kWindowEntries)) {
    windows_.push_back({row, rows.start[row]});
  }
  windows_.push_back({rows_, entries_});
  columns_.Resize(entries_);
  const int parts = team.PartsFor(3 * static_cast<double>(entries_));
  team.Run(parts, [&](int part) {
    Cutter cutter(rows, panel_width_, columns_.data());
    for (Index w = FirstWindowOfPart(part, parts), end = FirstWindowOfPart(part + 1, parts); w < end; ++w) {
      cutter.Cut(windows_[w], windows_[w + 1].first_row);
      team.Poll();
    }
  });
}

int Tiles::PartsFor(const Team& team, int width) const {
  const int parts = team.PartsFor(static_cast<double>(entries_) * (0.5 + width / 16.0));
  return static_cast<int>(std::min<Index>(parts, std::ssize(windows_) - 1));
}

// Work before a window is taken as its entries, plus a few more for each row's own overhead.
Index Tiles::FirstWindowOfPart(Index part, Index parts) const {
  const auto work = [](const Window& window) { return window.first_entry + 4 * window.first_row; };
  const Index target = work(windows_.back()) * part / parts;
  auto found = std::ranges::lower_bound(windows_, target, {}, work);
  if (found != windows_.begin() && target - work(found[-1]) < work(*found) - target) --found;
  return found - windows_.begin();
}

void Tiles::Visit(Team& team, int parts, const std::function<ColumnArrays(Range)>& prepare,
                  const Visitor& visit) const {
  constexpr Index kBandRows = 15000;  // these meet every panel while they are in the third-level cache
  team.Run(parts, [&](int part) {
    const Range own{part, FirstWindowOfPart(part, parts), FirstWindowOfPart(part + 1, parts)};
    const Range rows{part, windows_[own.begin].first_row, windows_[own.end].first_row};
    const ColumnArrays arrays = prepare(rows);
    const Index bands = std::max<Index>(rows.size() / std::max(kBandRows, 2 * panel_width_), 1);
    for (Index band = 0; band < bands; ++band) {
      VisitBand(team,
                {part, own.begin + own.size() * band / bands, own.begin + own.size() * (band + 1) / bands},
                arrays, visit);
    }
  });
}

void Tiles::VisitBand(Team& team, Range windows, const ColumnArrays& arrays, const Visitor& visit) const {
  constexpr Index kCacheBytes =
      Index{640} * 1024;  // what is left of a second-level cache as the rows stream by
  const Index column_bytes = arrays.row_bytes * std::max<Index>(std::ssize(arrays.starts), 1);
  const Index sweep_width = std::max<Index>(kCacheBytes / (column_bytes * panel_width_), 1) * panel_width_;
  const Index entries = windows_[windows.end].first_entry - windows_[windows.begin].first_entry;
  std::vector<std::size_t> done(windows.size());
  for (Index first = 0; first < cols_; first += sweep_width) {
    const Index last = std::min(first + sweep_width, cols_);
    if (cols_ * column_bytes > kCacheBytes && entries > 2 * cols_) Warm(arrays, first, last);
    for (Index w = 0; w < windows.size(); ++w) {
      const std::vector<kernels::Tile>& tiles = windows_[windows.begin + w].tiles;
      for (std::size_t& k = done[w]; k < tiles.size() && tiles[k].first_column < last; ++k) {
        visit(windows.part, tiles[k]);
      }
      if (w % 8 == 7) team.Poll();
    }
  }
}

void Tiles::Sample(Team& team, int width, kernels::FactorPair<const double> point, double* out) const {
  Visit(
      team, PartsFor(team, 2 * width),
      [&](Range /*rows*/) {
        return ColumnArrays{width * Index{sizeof(double)}, {point.right}};
      },
      [&](int /*part*/, const kernels::Tile& tile) { kernels::Sample(tile, width, point, out); });
}

double Tiles::Narrow(Team& team, const double* values, double scale, kernels::Buffer<float>& out) const {
  float* const narrowed = out.Resize(entries_);
  const int parts = PartsFor(team, 8);
  std::vector<double> largest(parts);
  team.Run(parts, [&](int part) {
    for (Index w = FirstWindowOfPart(part, parts), end = FirstWindowOfPart(part + 1, parts); w < end; ++w) {
      // Reading the window in order also brings it into cache faster than the tiles would.
      const Index first = windows_[w].first_entry;
      const Eigen::Map<const Vector> own(values + first, windows_[w + 1].first_entry - first);
      largest[part] = std::max(largest[part], own.lpNorm<Eigen::Infinity>());
      for (const kernels::Tile& tile : windows_[w].tiles) {
        kernels::ForEntries(tile, [=](Index e, Index place, Index /*i*/, Index /*j*/) {
          narrowed[place] = static_cast<float>(scale * values[e]);
        });
      }
      team.Poll();
    }
  });
  return std::ranges::max(largest);
}

}  // namespace lowrank
