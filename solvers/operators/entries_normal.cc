#include "solvers/operators/entries_normal.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <type_traits>
#include <utility>

#include "solvers/core/totals.h"

namespace lowrank {
namespace {

// A row with fewer entries than the rank has a singular block; this share of the diagonal keeps it
// invertible.
template <typename T>
constexpr double kJitter = std::is_same_v<T, float> ? 1e-5 : 1e-9;

// Damping beyond this, on a dying component, changes nothing but could overflow a float.
constexpr double kMostDamping = 1e15;

double FewestEntries(Shards& shards, const SparseLines& lines) {
  const Vector counts = LineCounts(shards, lines);
  return (counts.array() > 0).select(counts, counts.sum()).minCoeff();
}

}  // namespace

template <typename T>
EntriesNormal<T>::EntriesNormal(Context& context, const SparsePattern& pattern, const Tiles& tiles)
    : context_(context),
      tiles_(tiles),
      left_{0, 0, tiles.rows()},
      right_{0, tiles.rows(), tiles.rows() + tiles.cols()},
      all_{0, 0, right_.end},
      density_(context.shards.Total(static_cast<double>(tiles.entries())) /
               static_cast<double>(tiles.rows() * tiles.cols())),
      fewest_entries_(std::min(FewestEntries(context.shards, pattern.by_row),
                               FewestEntries(context.shards, pattern.by_column))),
      blocks_(context, pattern) {}

template <typename T>
bool EntriesNormal<T>::Set(const Matrix& point, const Vector* weights, const Vector& damping,
                           double tolerance) {
  Team& team = context_.team;
  const Vector bounded = damping.cwiseMin(kMostDamping);
  // A singular system has no solution for another's right-hand side, however near that is.
  const bool regular = HasSoundBlocks() && fewest_entries_ >= 2 * point_.rank();
  if (regular && tolerance > 0 && point_.rank() == point.cols() && weights == nullptr &&
      weights_ == nullptr) {
    q_.Pack(team, point);
    drift_ = Drift(bounded);
    if (Suits(tolerance)) return true;
  }
  drift_ = 0;
  block_error_.reset();
  const double largest = point_.Pack(team, point);
  damping_ = bounded;
  packed_damping_.Pack(team, Eigen::Map<const Matrix>(bounded.data(), 1, bounded.size()));
  for (Packed<T>* vector : {&x_, &r_, &p_, &q_, &dp_}) vector->Resize(point.rows(), point.cols());
  weights_ = weights;
  if constexpr (std::is_same_v<T, double>) return true;
  if (weights != nullptr) tiles_.Narrow(team, weights->data(), 1, narrow_weights_);
  return largest > 1e-6 && largest < 1e6;
}

template <typename T>
bool EntriesNormal<T>::Suits(double tolerance) const {
  return drift_ <= 0.3 * tolerance;
}

template <typename T>
double EntriesNormal<T>::Drift(const Vector& damping) {
  Team& team = context_.team;
  const Vector squares = point_.ColumnSquares(team, left_)
                             .cwiseMin(point_.ColumnSquares(team, right_))
                             .cwiseMax(std::numeric_limits<T>::min());
  ForRuns(all_, [this](Range rows) { Combine(rows, 1, point_, -1, q_); });
  return std::sqrt(q_.ColumnSquares(team, all_).cwiseQuotient(squares).maxCoeff()) +
         (damping - damping_).cwiseAbs().cwiseQuotient(density_ * squares + damping_).maxCoeff();
}

template <typename T>
void EntriesNormal<T>::InvertBlocks() {
  const double jitter = fewest_entries_ < point_.rank() ? kJitter<T> : kJitter<T> / 10;
  if (!block_error_) block_error_ = blocks_.Invert(point_, weights_, damping_, jitter);
}

template <typename T>
void EntriesNormal<T>::Apply(const Matrix& step, Matrix& out) {
  const double scale = p_.PackInRange(context_.team, step);
  Apply();
  q_.Unpack(context_.team, out, scale);
}

template <typename T>
void EntriesNormal<T>::Precondition(const Matrix& in, Matrix& out) {
  InvertBlocks();
  const double scale = r_.PackInRange(context_.team, in);
  SumOver(all_, [this](Range rows) { return blocks_.Multiply(rows, r_, q_); });
  q_.Unpack(context_.team, out, scale);
}

template <typename T>
CgReport EntriesNormal<T>::Solve(const Matrix& rhs, const CgLimits& limits, Matrix& step) {
  InvertBlocks();
  const double scale = r_.PackInRange(context_.team, rhs);
  CgReport report = HasSoundBlocks() ? SolveReduced(limits) : ConjugateGradient(*this, limits);
  report.decrease *= scale * scale;
  x_.Unpack(context_.team, step, scale);
  return report;
}

template <typename T>
double EntriesNormal<T>::Begin() {
  return SumOver(all_, [this](Range rows) {
    x_.Clear(rows.begin, rows.end);
    return blocks_.Multiply(rows, r_, p_);
  });
}

template <typename T>
double EntriesNormal<T>::Apply() {
  Pass(all_);
  const auto& kernel = kernels::Sparse<T>();
  return SumOver(all_, [&](Range rows) {
    kernel.add_scaled_columns(rows.size(), p_.width(), packed_damping_.row(0), p_.row(rows.begin),
                              q_.row(rows.begin));
    return kernel.dot(rows.size() * p_.width(), p_.row(rows.begin), q_.row(rows.begin));
  });
}

template <typename T>
double EntriesNormal<T>::Advance(double alpha) {
  return SumOver(all_, [&](Range rows) {
    Combine(rows, alpha, p_, 1, x_);
    Combine(rows, -alpha, q_, 1, r_);
    return blocks_.Multiply(rows, r_, q_);
  });
}

template <typename T>
void EntriesNormal<T>::Redirect(double beta) {
  ForRuns(all_, [&](Range rows) { Combine(rows, 1, q_, beta, p_); });
}

template <typename T>
CgReport EntriesNormal<T>::SolveReduced(const CgLimits& limits) {
  // With b = 0, a is B^-1 f, and that leaves the residual g - C^T a.
  CgReport report{.decrease = SumOver(left_, [this](Range rows) {
                    const double product = blocks_.Multiply(rows, r_, p_);
                    std::copy(p_.row(rows.begin), p_.row(rows.end), x_.row(rows.begin));
                    return product;
                  })};
  ForRuns(right_, [this](Range rows) {
    for (Packed<T>* vector : {&x_, &p_, &dp_}) vector->Clear(rows.begin, rows.end);
  });
  Pass(right_);
  double residual = AdvanceReduced(-1);
  double previous = report.decrease + residual;
  const double target = previous * limits.tolerance * limits.tolerance;
  while (residual > 0 && report.iterations < limits.max_iterations) {
    const double own = RedirectReduced(residual / previous);
    Pass(left_);
    const double curvature =
        own - SumOver(left_, [this](Range rows) { return blocks_.Multiply(rows, q_, p_); });
    if (curvature <= 0) break;  // only rounding is left
    const double alpha = residual / curvature;
    ForRuns(left_, [&](Range rows) { Combine(rows, -alpha, p_, 1, x_); });
    ForRuns(right_, [&](Range rows) { Combine(rows, alpha, p_, 1, x_); });
    ++report.iterations;
    report.decrease += alpha * residual;
    // The next pass would only find the residual, so it is spared if the last fall says that will do.
    if (residual * (residual / previous) <= target) break;
    Pass(right_);
    previous = std::exchange(residual, AdvanceReduced(alpha));
    if (residual <= target) break;
  }
  return report;
}

template <typename T>
void EntriesNormal<T>::Pass(Range rows) {
  kernels::PassOperands<T> operands{
      .width = point_.width(), .point = point_.Halves(left_.end), .step = p_.Halves(left_.end)};
  if (weights_ != nullptr) {
    if constexpr (std::is_same_v<T, float>) {
      operands.values = narrow_weights_.data();
    } else {
      operands.values = weights_->data();
    }
  }
  if (rows.begin == left_.begin) operands.out.left = q_.row(left_.begin);
  if (rows.end == right_.end) operands.out.right = q_.row(right_.begin);
  pass_.Run(context_.team, tiles_, kernels::Passes<T>().normal, operands);
  ++context_.passes;
  context_.shards.TotalRows(q_.row(rows.begin), rows.size(), q_.rank(), q_.width());
}

template <typename T>
void EntriesNormal<T>::Combine(Range rows, double a, const Packed<T>& x, double b, Packed<T>& y) const {
  kernels::Sparse<T>().axpby(rows.size() * x.width(), static_cast<T>(a), x.row(rows.begin), static_cast<T>(b),
                             y.row(rows.begin));
}

// D z is the residual, so D p follows the same recurrence as p, and D itself is never needed.
template <typename T>
double EntriesNormal<T>::RedirectReduced(double beta) {
  return SumOver(right_, [&](Range rows) {
    Combine(rows, 1, q_, beta, p_);
    Combine(rows, 1, r_, beta, dp_);
    return kernels::Sparse<T>().dot(rows.size() * p_.width(), p_.row(rows.begin), dp_.row(rows.begin));
  });
}

template <typename T>
double EntriesNormal<T>::AdvanceReduced(double alpha) {
  return SumOver(right_, [&](Range rows) {
    Combine(rows, 1, dp_, -1, q_);
    Combine(rows, -alpha, q_, 1, r_);
    return blocks_.Multiply(rows, r_, q_);
  });
}

template class EntriesNormal<float>;
template class EntriesNormal<double>;

}  // namespace lowrank
