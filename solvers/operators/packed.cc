#include "solvers/operators/packed.h"

#include <limits>
#include <type_traits>

#include "solvers/linalg/large_vector.h"
#include "solvers/operators/tiles.h"

namespace lowrank {
namespace {

int PartsForSweep(const Team& team, Index rows, int width) {
  return team.PartsFor(1.5 * static_cast<double>(rows * width));
}

}  // namespace

template <typename T>
double Packed<T>::Pack(Team& team, const MatrixView& source, double scale) {
  Resize(source.rows(), source.cols());
  std::vector<double> largest(PartsForSweep(team, rows_, width_));
  team.ForRanges(static_cast<int>(largest.size()), rows_, [&](Range range) {
    largest[range.part] = kernels::Sparse<T>().pack(range.size(), rank_, scale,
                                                    source.data() + range.begin * source.outerStride(),
                                                    source.outerStride(), row(range.begin));
  });
  return std::ranges::max(largest);
}

template <typename T>
double Packed<T>::PackInRange(Team& team, const MatrixView& source) {
  constexpr double kRange = std::is_same_v<T, float> ? 1e9 : 1e100;
  const double largest = std::max(Pack(team, source), std::numeric_limits<double>::min());
  if (largest > 1 / kRange && largest < kRange) return 1;
  Pack(team, source, 1 / largest);
  return largest;
}

template <typename T>
void Packed<T>::Unpack(Team& team, Matrix& target, double scale) const {
  ResizeLarge(target, rows_, rank_);
  team.ForRanges(PartsForSweep(team, rows_, width_), rows_, [&](Range range) {
    kernels::Sparse<T>().unpack(range.size(), rank_, scale, row(range.begin),
                                target.data() + range.begin * rank_);
  });
}

template <typename T>
double Packed<T>::SumOverRuns(Team& team, Range rows, const std::function<double(Range)>& task) const {
  const Index run = std::max<Index>(4096 / (sizeof(T) * width_), 1);
  return team.SumRanges(PartsForSweep(team, rows.size(), width_), rows.size(), [&](Range own) {
    double sum = 0;
    for (Index first = rows.begin + own.begin, end = rows.begin + own.end; first < end; first += run) {
      sum += task({own.part, first, std::min(first + run, end)});
    }
    return sum;
  });
}

template <typename T>
Vector Packed<T>::ColumnSquares(Team& team, Range rows) const {
  // Parts' sums lie well apart, so that they share no cache line.
  using Sums = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic>;
  Sums sums = Sums::Zero(width_ + 32, team.size());
  SumOverRuns(team, rows, [&](Range run) {
    kernels::Sparse<T>().add_squares(run.size(), width_, row(run.begin), &sums(0, run.part));
    return 0;
  });
  return sums.topRows(rank_).template cast<double>().rowwise().sum();
}

template <typename T>
void SpreadingPass<T>::Run(Team& team, const Tiles& tiles, Kernel kernel,
                           const kernels::PassOperands<T>& operands) {
  const int width = operands.width;
  const kernels::FactorPair<T> out = operands.out;
  const Index right_size = out.right != nullptr ? tiles.cols() * width : 0;
  int parts = tiles.PartsFor(team, width);
  if (right_size > 0) {
    // However many threads there are, the copies stay within a few values for each entry.
    parts = static_cast<int>(std::min<Index>(parts, 2 + 4 * tiles.entries() / right_size));
  }
  copies_.resize(std::max<std::size_t>(copies_.size(), parts));
  std::vector<kernels::PassOperands<T>> own(parts, operands);
  const auto prepare = [&](Range rows) {
    ColumnArrays arrays{width * Index{sizeof(T)}};
    const bool normal = operands.step.left != nullptr;
    if (normal || out.left != nullptr) arrays.starts.push_back(operands.point.right);
    if (out.left != nullptr) {
      if (normal) arrays.starts.push_back(operands.step.right);
      std::fill_n(out.left + rows.begin * width, rows.size() * width, T{0});
    }
    if (right_size > 0) {
      T*& sums = own[rows.part].out.right;
      if (rows.part > 0) sums = copies_[rows.part].Resize(right_size);
      std::fill_n(sums, right_size, T{0});
      arrays.starts.push_back(sums);
    }
    return arrays;
  };
  tiles.Visit(team, parts, prepare, [&](int part, const kernels::Tile& tile) { kernel(tile, own[part]); });
  if (right_size == 0 || parts == 1) return;
  team.ForRanges(parts, right_size, [&](Range range) {
    for (int part = 1; part < parts; ++part) {
      kernels::Sparse<T>().axpby(range.size(), 1, own[part].out.right + range.begin, 1,
                                 out.right + range.begin);
    }
  });
}

template class Packed<float>;
template class Packed<double>;
template class SpreadingPass<float>;
template class SpreadingPass<double>;

}  // namespace lowrank
