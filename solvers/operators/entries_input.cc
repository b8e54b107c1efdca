#include "solvers/operators/entries_input.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <vector>

#include "lowrank/error.h"
#include "solvers/core/text.h"

namespace lowrank {
namespace {

void CheckIndices(const char* name, std::span<const std::int32_t> indices, std::int64_t limit,
                  const char* noun) {
  const auto bad =
      std::ranges::find_if(indices, [=](std::int32_t index) { return index < 0 || index >= limit; });
  if (bad == indices.end()) return;
  throw InputError(name,
                   Text(name, "[", bad - indices.begin(), "] is ", *bad, ", out of range for a matrix with ",
                        Counted(limit, noun), " (indices start at 0)."));
}

[[noreturn]] void RefuseDuplicate(const Entries& entries, std::size_t second) {
  std::size_t first = 0;
  while (entries.row[first] != entries.row[second] || entries.col[first] != entries.col[second]) ++first;
  throw InputError("data", Text("The cell at row ", entries.row[first], ", column ", entries.col[first],
                                " is a duplicate: it is given by entries ", first, " and ", second, "."));
}

// Open addressing, so that time and memory follow the entries however large the shape is.
void CheckDistinct(const Entries& entries) {
  constexpr std::size_t kLookAhead = 16;
  const std::size_t count = entries.value.size();
  std::vector<std::uint64_t> slots(std::bit_ceil(count + count / 2 + 2));
  const auto key_of = [&](std::size_t k) {
    return (static_cast<std::uint64_t>(entries.row[k]) << 32U) + static_cast<std::uint64_t>(entries.col[k]) +
           1;
  };
  const auto home_of = [&](std::uint64_t key) {
    key *= 0x9e3779b97f4a7c15U;
    return ((key ^ (key >> 32U)) * 0xbf58476d1ce4e5b9U) >> (std::countl_zero(slots.size()) + 1U);
  };
  for (std::size_t k = 0; k < count; ++k) {
    if (k + kLookAhead < count) __builtin_prefetch(&slots[home_of(key_of(k + kLookAhead))]);
    const std::uint64_t key = key_of(k);
    std::size_t slot = home_of(key);
    for (; slots[slot] != 0; slot = (slot + 1) & (slots.size() - 1)) {
      if (slots[slot] == key) RefuseDuplicate(entries, k);
    }
    slots[slot] = key;
  }
}

}  // namespace

Dimensions Measure(const Entries& entries) {
  return {.model = Model::kEntries,
          .rows = entries.rows,
          .cols = entries.cols,
          .count = std::ssize(entries.value)};
}

Dimensions Measure(const DenseEntries& dense) {
  const std::int64_t count =
      std::ranges::count_if(dense.value, [](double value) { return !std::isnan(value); });
  return {.model = Model::kEntries, .rows = dense.rows, .cols = dense.cols, .count = count};
}

void CheckSizes(const Entries& entries) {
  if (entries.row.size() != entries.value.size() || entries.col.size() != entries.value.size()) {
    throw InputError("data", Text("row, col and data must be equally long, but hold ", entries.row.size(),
                                  ", ", entries.col.size(), " and ", entries.value.size(), " values."));
  }
}

void CheckEach(const Entries& entries) {
  CheckSizes(entries);
  CheckIndices("row", entries.row, entries.rows, "row");
  CheckIndices("col", entries.col, entries.cols, "column");
  const auto bad = std::ranges::find_if(entries.value, [](double value) { return !std::isfinite(value); });
  if (bad == entries.value.end()) return;
  const auto k = bad - entries.value.begin();
  throw InputError("data", Text("data[", k, "] (row ", entries.row[k], ", column ", entries.col[k], ") is ",
                                std::isnan(*bad) ? "NaN" : "infinite", "; measured values must be finite."));
}

void Check(const Entries& entries) {
  CheckEach(entries);
  CheckDistinct(entries);
}

void Check(const DenseEntries& dense) {
  if (std::ssize(dense.value) != dense.rows * dense.cols) {
    throw InputError("M", Text("M holds ", dense.value.size(), " values, but its shape is ", dense.rows,
                               " x ", dense.cols, "."));
  }
  const auto bad = std::ranges::find_if(dense.value, [](double value) { return std::isinf(value); });
  if (bad == dense.value.end()) return;
  const auto k = bad - dense.value.begin();
  throw InputError("M", Text("M[", k / dense.cols, ", ", k % dense.cols,
                             "] is infinite; measured values must be finite, with NaN for a hole."));
}

}  // namespace lowrank
