#include "solvers/core/totals.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <vector>

#include "solvers/operators/sparse_pattern.h"

namespace lowrank {
namespace {

// Magnitudes are ordered as their bits are, so a quantile is found digit by digit, from counts.
constexpr int kMagnitudeBits = 63;

std::uint64_t Bits(double value) { return std::bit_cast<std::uint64_t>(std::abs(value)); }

// The bits of a magnitude that have been found so far, and its place among the magnitudes that share them.
struct Search {
  std::uint64_t prefix = 0;
  double place = 0;

  void Descend(std::span<const double> counts) {
    std::size_t digit = 0;
    while (digit + 1 < counts.size() && counts[digit] < place) place -= counts[digit++];
    prefix = prefix * counts.size() + digit;
  }
};

double Place(double level, double count, double spare) {
  return std::clamp(std::ceil(level * (count + spare)), 1.0, std::max(count, 1.0));
}

// How many values have each of `digits` digits just above their lowest `shift` bits.
std::vector<double> CountDigits(Team& team, std::span<const double> values, int shift, std::size_t digits) {
  const int parts = team.PartsFor(static_cast<double>(values.size()) / 4);
  std::vector<std::vector<std::int64_t>> counts(parts);
  team.ForRanges(parts, std::ssize(values), [&](Range range) {
    std::vector<std::int64_t> own(digits);
    for (const double value : values.subspan(range.begin, range.size()))
      ++own[(Bits(value) >> shift) & (digits - 1)];
    counts[range.part] = std::move(own);
  });
  std::vector<double> total(digits);
  for (const std::vector<std::int64_t>& own : counts)
    std::ranges::transform(total, own, total.begin(), std::plus<>());
  return total;
}

// The values whose bits above the lowest `shift` are `prefix`.
std::vector<double> Matching(Team& team, std::span<const double> values, int shift, std::uint64_t prefix) {
  const int parts = team.PartsFor(static_cast<double>(values.size()) / 4);
  std::vector<std::vector<double>> found(parts);
  team.ForRanges(parts, std::ssize(values), [&](Range range) {
    std::vector<double> own;
    std::ranges::copy_if(values.subspan(range.begin, range.size()), std::back_inserter(own),
                         [=](double value) { return Bits(value) >> shift == prefix; });
    found[range.part] = std::move(own);
  });
  for (int part = 1; part < parts; ++part)
    found[0].insert(found[0].end(), found[part].begin(), found[part].end());
  return std::move(found[0]);
}

template <typename Visit>
void ForLines(const Problem& problem, const Visit& visit) {
  const SparseLines& rows = problem.pattern().by_row;
  const Index first_column = problem.geometry().psd ? 0 : rows.lines();
  for (Index i = 0; i < rows.lines(); ++i) {
    if (i % 1024 == 0) problem.op->context().team.Poll();
    for (Index e = rows.start[i]; e < rows.start[i + 1]; ++e)
      visit(e, i, first_column + rows.index.data()[e]);
  }
}

}  // namespace

double SumOver(const Operator& op, const std::function<double(Range)>& task) {
  Team& team = op.context().team;
  double sum = team.SumRanges(team.PartsFor(static_cast<double>(op.size()) / 2), op.size(), task);
  op.Total({&sum, 1});
  return sum;
}

double Sum(const Operator& op, const Vector& values) {
  return SumOver(op, [&](Range range) { return values.segment(range.begin, range.size()).sum(); });
}

double Mean(const Operator& op, const Vector& values) {
  return Sum(op, values) / static_cast<double>(op.total_size());
}

double Dot(const Operator& op, const Vector& a, const Vector& b) {
  return SumOver(op, [&](Range range) {
    return a.segment(range.begin, range.size()).dot(b.segment(range.begin, range.size()));
  });
}

double Norm(const Operator& op, const Vector& values) { return std::sqrt(Dot(op, values, values)); }

double SumOfMagnitudes(const Operator& op, const Vector& values) {
  return SumOver(op, [&](Range range) { return values.segment(range.begin, range.size()).cwiseAbs().sum(); });
}

double Quantile(const Operator& op, const Vector& values, double level) {
  Team& team = op.context().team;
  // Few values are not worth many counts, and the first digit should narrow many down at once.
  const int first_digit = op.total_size() > 100'000 ? 15 : 11;
  Search search{.place = Place(level, static_cast<double>(op.total_size()), 0)};
  std::span<const double> candidates(values.data(), values.size());
  std::vector<double> kept;
  for (int unknown = kMagnitudeBits, digit = first_digit; unknown > 0; digit = std::min(unknown, 8)) {
    unknown -= digit;
    std::vector<double> counts = CountDigits(team, candidates, unknown, std::size_t{1} << digit);
    op.Total(counts);
    search.Descend(counts);
    candidates = kept = Matching(team, candidates, unknown, search.prefix);
  }
  return std::bit_cast<double>(search.prefix);
}

Vector LineCounts(Shards& shards, const SparseLines& lines) {
  Vector counts =
      Vector::NullaryExpr(lines.lines(), [&](Index line) { return static_cast<double>(lines.count(line)); });
  shards.Total(std::span(counts.data(), counts.size()));
  return counts;
}

Vector LineQuantiles(const Problem& problem, const Vector& values, const LineLevel& which) {
  constexpr int kDigit = 4;
  constexpr std::size_t kCounts = std::size_t{1} << kDigit;
  const Index lines = problem.geometry().stacked_rows();
  // A rough search looks at the 8 bits from a quarter of an octave up, over the 64 octaves around the whole
  // set's quantile.
  const int lowest = which.exact ? 0 : 50;
  const int highest = which.exact ? 64 : 58;
  const std::uint64_t centre = which.exact ? 0 : Bits(Quantile(*problem.op, values, which.level));
  const std::uint64_t origin = centre - std::min(centre, std::uint64_t{1} << 55U);
  const std::uint64_t limit = ~std::uint64_t{0} >> (64 - highest);

  std::vector<Search> searches(lines);
  std::vector<double> counts;
  for (int unknown = highest - kDigit; unknown >= lowest; unknown -= kDigit) {
    counts.assign(lines * kCounts, 0);
    ForLines(problem, [&](Index e, Index row, Index col) {
      const std::uint64_t digits = std::min(std::max(Bits(values(e)), origin) - origin, limit) >> unknown;
      const std::size_t digit = digits % kCounts;
      counts[row * kCounts + digit] += digits / kCounts == searches[row].prefix ? 1 : 0;
      counts[col * kCounts + digit] += digits / kCounts == searches[col].prefix && col != row ? 1 : 0;
    });
    problem.op->Total(counts);
    for (Index line = 0; line < lines; ++line) {
      const std::span<const double> own(&counts[line * kCounts], kCounts);
      if (unknown == highest - kDigit) {
        const double count = Eigen::Map<const Vector>(own.data(), kCounts).sum();
        if (count > 0) searches[line].place = Place(which.level, count, static_cast<double>(which.spare));
      }
      searches[line].Descend(own);
    }
  }
  Vector quantiles(lines);
  const std::uint64_t middle = origin + (std::uint64_t{1} << lowest) / 2;
  for (Index line = 0; line < lines; ++line) {
    const Search& search = searches[line];
    quantiles(line) = search.place > 0 ? std::bit_cast<double>(middle + (search.prefix << lowest)) : 0;
  }
  return quantiles;
}

Vector LocalQuantiles(const Problem& problem, const Vector& values, const LineLevel& which) {
  if (!problem.pattern) return Vector::Constant(values.size(), Quantile(*problem.op, values, which.level));
  const Vector lines = LineQuantiles(problem, values, which);
  Vector local(values.size());
  ForLines(problem, [&](Index e, Index row, Index col) { local(e) = std::max(lines(row), lines(col)); });
  return local;
}

}  // namespace lowrank
