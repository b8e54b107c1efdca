#include "solvers/operators/line_blocks.h"

#include <algorithm>
#include <type_traits>

namespace lowrank {
namespace {

// Its reciprocal can still be squared.
template <typename T>
constexpr double kSmallest = std::is_same_v<T, float> ? 1e-18 : 1e-150;

Index BlockSize(int rank) {
  return LineBlocks<float>::AreWhole(rank) ? rank * rank : kernels::PaddedWidth(rank);
}

template <typename T>
T InvertDiagonals(const kernels::SparseRows& lines, const kernels::BlockSpec<T>& spec, const T* others,
                  T* diagonals) {
  const Index width = kernels::PaddedWidth(spec.rank);
  for (Index line = lines.first; line < lines.last; ++line) {
    T* const diagonal = diagonals + line * width;
    if (spec.stage != kernels::BlockStage::kInvert) {
      std::fill_n(diagonal, width, T{0});
      for (Index e = lines.start[line]; e < lines.start[line + 1]; ++e) {
        const T* const other = others + lines.column[e] * width;
        const T weight = spec.weights != nullptr ? spec.weights[e] : 1;
        for (int j = 0; j < spec.rank; ++j) diagonal[j] += weight * other[j] * other[j];
      }
    }
    if (spec.stage == kernels::BlockStage::kSum) continue;
    for (int j = 0; j < spec.rank; ++j) diagonal[j] = 1 / (diagonal[j] + spec.shift[j]);
  }
  return 0;
}

}  // namespace

template <typename T>
double LineBlocks<T>::Invert(const Packed<T>& point, const Vector* weights, const Vector& damping,
                             double jitter) {
  const int rank = point.rank();
  const Index size = point.rows() * BlockSize(rank);
  std::fill_n(inverses_.Resize(size + point.width()) + size, point.width(), T{0});
  if (weights != nullptr && column_order_.empty()) column_order_ = pattern_.ColumnOrder();

  std::vector<T> in_order(weights != nullptr ? weights->size() : 0);
  const Index left_rows = pattern_.by_row.lines();
  T amplification = 0;
  for (const bool left : {true, false}) {
    for (Index k = 0; k < std::ssize(in_order); ++k) {
      in_order[k] = static_cast<T>((*weights)(left ? k : column_order_[k]));
    }
    const Range others = left ? Range{0, left_rows, point.rows()} : Range{0, 0, left_rows};
    // An empty line has nothing but the shift: a sliver of what one entry would add.
    const Vector sliver =
        point.ColumnSquares(context_.team, others) * (jitter * jitter / static_cast<double>(others.size()));
    const Vector shift = damping + sliver.cwiseMax(kSmallest<T>);
    const std::vector<T> shifts(shift.data(), shift.data() + rank);
    const T own = InvertSide(
        left ? pattern_.by_row : pattern_.by_column,
        {rank, weights != nullptr ? in_order.data() : nullptr, static_cast<T>(1 + jitter), shifts.data()},
        point.row(others.begin), inverses_.data() + (left ? 0 : left_rows * BlockSize(rank)));
    amplification = std::max(amplification, own);
    ++context_.passes;
  }
  return AreWhole(rank) ? amplification * jitter : 1;
}

template <typename T>
T LineBlocks<T>::InvertSide(const SparseLines& lines, const kernels::BlockSpec<T>& spec, const T* others,
                            T* blocks) {
  const double each = 1 + spec.rank * kernels::PaddedWidth(spec.rank) / 16.0;
  const int parts = context_.team.SmallPartsFor(each * static_cast<double>(lines.entries()));
  const auto invert = AreWhole(spec.rank) ? kernels::Blocks<T>().invert : InvertDiagonals<T>;
  const auto run = [&](kernels::BlockStage stage) {
    kernels::BlockSpec<T> staged = spec;
    staged.stage = stage;
    std::vector<T> amplifications(parts);
    lines.ForPieces(context_.team, parts, [&](Range piece) {
      T& own = amplifications[piece.part];
      own = std::max(own, invert(lines.Rows(piece.begin, piece.end), staged, others, blocks));
    });
    return std::ranges::max(amplifications);
  };
  if (!context_.shards.many()) return run(kernels::BlockStage::kWhole);
  run(kernels::BlockStage::kSum);
  context_.shards.Total(std::span(blocks, lines.lines() * BlockSize(spec.rank)));
  return run(kernels::BlockStage::kInvert);
}

template <typename T>
double LineBlocks<T>::Multiply(Range rows, const Packed<T>& in, Packed<T>& out) const {
  const T* const blocks = inverses_.data() + rows.begin * BlockSize(in.rank());
  if (AreWhole(in.rank())) {
    kernels::Blocks<T>().multiply(rows.size(), in.rank(), blocks, in.row(rows.begin), out.row(rows.begin));
  } else {
    std::transform(in.row(rows.begin), in.row(rows.end), blocks, out.row(rows.begin), std::multiplies<>());
  }
  return kernels::Sparse<T>().dot(rows.size() * in.width(), in.row(rows.begin), out.row(rows.begin));
}

template class LineBlocks<float>;
template class LineBlocks<double>;

}  // namespace lowrank
