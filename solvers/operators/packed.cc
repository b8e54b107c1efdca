#include "solvers/operators/packed.h"

namespace lowrank {

template <typename T>
void Packed<T>::Pack(Team& team, const MatrixView& source, double scale) {
  Resize(source.rows(), source.cols());
  team.ForRanges(Parts(team), rows_, [&](Range range) {
    Clear(range.begin, range.end);
    for (Index i = range.begin; i < range.end; ++i) {
      const double* const from = source.data() + i * source.outerStride();
      std::transform(from, from + rank_, row(i), [=](double value) { return static_cast<T>(scale * value); });
    }
  });
}

template <typename T>
void Packed<T>::Unpack(Team& team, Matrix& target, double scale) const {
  target.resize(rows_, rank_);
  team.ForRanges(Parts(team), rows_, [&](Range range) {
    for (Index i = range.begin; i < range.end; ++i) {
      std::transform(row(i), row(i) + rank_, target.data() + i * rank_,
                     [=](T value) { return scale * value; });
    }
  });
}

int PartsForPass(const Team& team, const SparseLines& lines, int width) {
  return team.PartsFor(static_cast<double>(lines.entries()) * (1 + width / 16.0));
}

template <typename T>
void SpreadingPass<T>::Run(Team& team, const SparsePattern& pattern, int width, int arrays,
                           kernels::FactorPair<T> out, const Kernel& kernel) {
  const Index right_size = out.right != nullptr ? pattern.by_column.lines() * width : 0;
  int parts = PartsForPass(team, pattern.by_row, width);
  if (right_size > 0) {
    // However many threads there are, the copies stay within a few values for each entry.
    parts = static_cast<int>(std::min<Index>(parts, 2 + 4 * pattern.by_row.entries() / right_size));
  }
  copies_.resize(std::max<std::size_t>(copies_.size(), parts));
  std::vector<T*> targets(parts, out.right);
  const auto clear = [&](Range rows) {
    if (out.left != nullptr) std::fill_n(out.left + rows.begin * width, rows.size() * width, T{0});
    if (right_size == 0) return;
    if (rows.part > 0) targets[rows.part] = copies_[rows.part].Resize(right_size);
    std::fill_n(targets[rows.part], right_size, T{0});
  };
  pattern.ForPanels(team, parts, arrays * width * sizeof(T), clear,
                    [&](int part, const kernels::SparseRows& rows) {
                      kernel(rows, {out.left, targets[part]});
                    });
  if (right_size == 0 || parts == 1) return;
  team.ForRanges(parts, right_size, [&](Range range) {
    for (int part = 1; part < parts; ++part) {
      kernels::Sparse<T>().axpby(range.size(), 1, targets[part] + range.begin, 1, out.right + range.begin);
    }
  });
}

template class Packed<float>;
template class Packed<double>;
template class SpreadingPass<float>;
template class SpreadingPass<double>;

}  // namespace lowrank
