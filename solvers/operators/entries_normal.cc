#include "solvers/operators/entries_normal.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <type_traits>

#include "solvers/core/totals.h"

namespace lowrank {
namespace {

// A row with fewer entries than the rank has a singular block; this share of the diagonal keeps it
// invertible.
template <typename T>
constexpr double kJitter = std::is_same_v<T, float> ? 1e-5 : 1e-9;

// Damping beyond this, on a dying component, changes nothing but could overflow a float.
constexpr double kMostDamping = 1e15;

// Its reciprocal can still be squared.
template <typename T>
constexpr double kSmallest = std::is_same_v<T, float> ? 1e-18 : 1e-150;

template <typename T>
Vector ColumnSquares(const Packed<T>& packed, Index first, Index last) {
  Eigen::Array<T, Eigen::Dynamic, 1> squares = Eigen::Array<T, Eigen::Dynamic, 1>::Zero(packed.width());
  for (Index i = first; i < last; ++i)
    squares += Eigen::Map<const decltype(squares)>(packed.row(i), packed.width()).square();
  return squares.head(packed.rank()).template cast<double>();
}

double FewestEntries(Shards& shards, const SparseLines& lines) {
  const Vector counts = LineCounts(shards, lines);
  return (counts.array() > 0).select(counts, counts.sum()).minCoeff();
}

}  // namespace

template <typename T>
EntriesNormal<T>::EntriesNormal(Context& context, const SparsePattern& pattern)
    : context_(context),
      pattern_(pattern),
      entries_(context.shards.Total(static_cast<double>(pattern.by_row.entries()))),
      fewest_entries_(std::min(FewestEntries(context.shards, pattern.by_row),
                               FewestEntries(context.shards, pattern.by_column))) {}

template <typename T>
void EntriesNormal<T>::Set(const Matrix& point, const Vector* weights, const Vector& damping) {
  Team& team = context_.team;
  const bool comparable = point_.rank() == point.cols() && weights == nullptr && weights_.empty();
  std::swap(point_, q_);
  point_.Pack(team, point);
  const Vector bounded = damping.cwiseMin(kMostDamping);
  damping_.Pack(team, Eigen::Map<const Matrix>(bounded.data(), 1, bounded.size()));
  for (Packed<T>* vector : {&x_, &r_, &p_, &q_}) vector->Resize(point.rows(), point.cols());
  weights_.clear();
  if (weights != nullptr) weights_.assign(weights->data(), weights->data() + weights->size());

  left_squares_ = ColumnSquares(point_, 0, left_rows());
  right_squares_ = ColumnSquares(point_, left_rows(), point_.rows());
  const Vector least_squares = left_squares_.cwiseMin(right_squares_).cwiseMax(kSmallest<T>);
  if (comparable && inverses_current_) {
    kernels::Sparse<T>().axpby(q_.rows() * q_.width(), 1, point_.row(0), -1, q_.row(0));
    const double gain = entries_ / static_cast<double>(left_rows() * pattern_.by_column.lines());
    const Vector moved = ColumnSquares(q_, 0, q_.rows()).cwiseQuotient(least_squares).cwiseSqrt();
    drift_ += moved.maxCoeff() +
              (bounded - damping_values_).cwiseAbs().cwiseQuotient(least_squares).maxCoeff() / gain;
  }
  // The blocks cost as much as several passes, and serve as well while the system has hardly changed. A line
  // with few entries to spare has a nearly singular block, which tolerates much less.
  const bool roomy = fewest_entries_ >= 2 * static_cast<double>(point.cols());
  inverses_current_ = inverses_current_ && comparable && drift_ < (roomy ? 0.3 : 0.01);
  damping_values_ = bounded;
}

template <typename T>
void EntriesNormal<T>::Apply(const Matrix& step, Matrix& out) {
  p_.Pack(context_.team, step);
  Apply();
  q_.Unpack(context_.team, out);
}

template <typename T>
void EntriesNormal<T>::Precondition(const Matrix& in, Matrix& out) {
  BuildPreconditioner();
  r_.Pack(context_.team, in);
  SumOverRows([this](Index first, Index count) { return PreconditionRows(first, count); });
  q_.Unpack(context_.team, out);
}

template <typename T>
CgReport EntriesNormal<T>::Solve(const Matrix& rhs, const CgLimits& limits, Matrix& step) {
  BuildPreconditioner();
  const double norm = std::max(rhs.norm(), std::numeric_limits<double>::min());
  r_.Pack(context_.team, rhs, 1 / norm);
  CgReport report = ConjugateGradient(*this, limits);
  report.decrease *= norm * norm;
  x_.Unpack(context_.team, step, norm);
  return report;
}

template <typename T>
double EntriesNormal<T>::Begin() {
  return SumOverRows([this](Index first, Index count) {
    x_.Clear(first, first + count);
    const double product = PreconditionRows(first, count);
    std::copy(q_.row(first), q_.row(first + count), p_.row(first));
    return product;
  });
}

template <typename T>
double EntriesNormal<T>::Apply() {
  const auto& kernel = kernels::Sparse<T>();
  const int width = point_.width();
  const T* const weights = weights_.empty() ? nullptr : weights_.data();
  pass_.Run(context_.team, pattern_, width, /*arrays=*/3, {q_.row(0), q_.row(left_rows())},
            [&](const kernels::SparseRows& rows, kernels::FactorPair<T> out) {
              kernel.normal(rows, width, weights, point_.Halves(left_rows()), p_.Halves(left_rows()), out);
            });
  ++context_.passes;
  context_.shards.TotalRows(q_.row(0), q_.rows(), q_.rank(), width);
  return SumOverRows([&](Index first, Index count) {
    kernel.add_scaled_columns(count, width, damping_.row(0), p_.row(first), q_.row(first));
    return kernel.dot(count * width, p_.row(first), q_.row(first));
  });
}

template <typename T>
double EntriesNormal<T>::Advance(double alpha) {
  const auto& kernel = kernels::Sparse<T>();
  return SumOverRows([&](Index first, Index count) {
    kernel.axpby(count * x_.width(), static_cast<T>(alpha), p_.row(first), 1, x_.row(first));
    kernel.axpby(count * x_.width(), static_cast<T>(-alpha), q_.row(first), 1, r_.row(first));
    return PreconditionRows(first, count);
  });
}

template <typename T>
void EntriesNormal<T>::Redirect(double beta) {
  context_.team.ForRanges(p_.Parts(context_.team), p_.rows(), [&](Range rows) {
    kernels::Sparse<T>().axpby(rows.size() * p_.width(), 1, q_.row(rows.begin), static_cast<T>(beta),
                               p_.row(rows.begin));
  });
}

template <typename T>
double EntriesNormal<T>::SumOverRows(const std::function<double(Index, Index)>& task) {
  const Index run = std::max<Index>(4096 / (sizeof(T) * point_.width()), 1);
  return context_.team.SumRanges(point_.Parts(context_.team), point_.rows(), [&](Range rows) {
    double sum = 0;
    for (Index first = rows.begin; first < rows.end; first += run)
      sum += task(first, std::min(run, rows.end - first));
    return sum;
  });
}

template <typename T>
double EntriesNormal<T>::PreconditionRows(Index first, Index count) {
  const auto& kernel = kernels::Sparse<T>();
  const int rank = point_.rank();
  const Index width = point_.width();
  if (has_blocks()) {
    kernel.multiply_blocks(count, rank, inverses_.data() + first * rank * rank, r_.row(first), q_.row(first));
  } else {
    std::transform(r_.row(first), r_.row(first + count), inverses_.data() + first * width, q_.row(first),
                   std::multiplies<>());
  }
  return kernel.dot(count * width, r_.row(first), q_.row(first));
}

template <typename T>
void EntriesNormal<T>::BuildPreconditioner() {
  if (inverses_current_) return;
  const Index each = has_blocks() ? point_.rank() * point_.rank() : point_.width();
  std::fill_n(inverses_.Resize(point_.rows() * each + point_.width()) + point_.rows() * each, point_.width(),
              T{0});

  std::vector<T> by_column(weights_.size());
  if (!weights_.empty()) {
    if (column_order_.empty()) column_order_ = pattern_.ColumnOrder();
    std::ranges::transform(column_order_, by_column.begin(), [this](Index entry) { return weights_[entry]; });
  }
  BuildSide(pattern_.by_row, 0, left_rows(), weights_.empty() ? nullptr : weights_.data(), right_squares_);
  BuildSide(pattern_.by_column, left_rows(), 0, weights_.empty() ? nullptr : by_column.data(), left_squares_);
  context_.passes += 2;
  inverses_current_ = true;
  drift_ = 0;
}

template <typename T>
void EntriesNormal<T>::BuildSide(const SparseLines& lines, Index first_row, Index other_row, const T* weights,
                                 const Vector& other_squares) {
  const int rank = point_.rank();
  // An empty line has nothing but the shift: a sliver of what one entry would add.
  const Vector sliver = other_squares * (kJitter<T> / static_cast<double>(point_.rows() - lines.lines()));
  const Vector shift = damping_values_ + sliver.cwiseMax(kSmallest<T>);
  const std::vector<T> shifts(shift.data(), shift.data() + rank);
  const Index each = has_blocks() ? rank * rank : point_.width();
  T* const blocks = inverses_.data() + first_row * each;
  const auto build = [&](kernels::BlockStage stage) {
    const kernels::BlockSpec<T> spec{rank, weights, static_cast<T>(1 + kJitter<T>), shifts.data(), stage};
    lines.ForPieces(context_.team, PartsForPass(context_.team, lines, rank * point_.width()),
                    [&](Range piece) {
                      if (!has_blocks()) return BuildDiagonals(lines, piece, spec, other_row, blocks);
                      kernels::Sparse<T>().invert_blocks(lines.Rows(piece.begin, piece.end), spec,
                                                         point_.row(other_row), blocks);
                    });
  };
  if (!context_.shards.many()) return build(kernels::BlockStage::kWhole);
  build(kernels::BlockStage::kSum);
  context_.shards.Total(std::span(blocks, lines.lines() * each));
  build(kernels::BlockStage::kInvert);
}

template <typename T>
void EntriesNormal<T>::BuildDiagonals(const SparseLines& lines, Range piece,
                                      const kernels::BlockSpec<T>& spec, Index other_row,
                                      T* diagonals) const {
  for (Index line = piece.begin; line < piece.end; ++line) {
    T* const diagonal = diagonals + line * point_.width();
    if (spec.stage != kernels::BlockStage::kInvert) {
      std::fill_n(diagonal, point_.width(), T{0});
      for (Index e = lines.start[line]; e < lines.start[line + 1]; ++e) {
        const T* const other = point_.row(other_row + lines.index.data()[e]);
        for (int j = 0; j < spec.rank; ++j)
          diagonal[j] += (spec.weights != nullptr ? spec.weights[e] : 1) * other[j] * other[j];
      }
    }
    if (spec.stage == kernels::BlockStage::kSum) continue;
    for (int j = 0; j < spec.rank; ++j) diagonal[j] = 1 / (diagonal[j] + spec.shift[j]);
  }
}

template class EntriesNormal<float>;
template class EntriesNormal<double>;

}  // namespace lowrank
