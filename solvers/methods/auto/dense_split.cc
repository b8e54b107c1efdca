#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>
#include <vector>

#include "solvers/core/outliers.h"
#include "solvers/kernels/cauchy.h"
#include "solvers/linalg/dense.h"
#include "solvers/linalg/low_rank.h"
#include "solvers/methods/auto/descent.h"
#include "solvers/operators/full.h"

namespace lowrank {
namespace {

// Lines this long have nearly the same system, whichever of their cells are outliers.
constexpr Index kShortestLine = 100;

constexpr Index kSampledCells = 2048;
constexpr Index kBlockCells = 8192;
constexpr int kPowerSteps = 2;

// A line's scale is steered to keep its mean weight above this, which a line half of outliers can reach.
constexpr double kSteeredMeanWeight = 0.35;

// A step that assumes weights no lower than this cannot overshoot.
constexpr double kLeastMeanWeight = 0.5;

// A line whose scale is this many times the median line's begins to count for less.
constexpr double kSuspectScale = 4;

// A line's scale is at least this many times its last move, or its cells of high leverage, which lag behind,
// would be given up as outliers.
constexpr double kScalePerMove = 5;

// Pulls must rise with the residuals that carry signal, or their singular vectors would include harmonics.
constexpr double kGrowingPerMedian = 7;

double NthSmallest(std::vector<double> values, double level) {
  const auto nth = values.begin() + static_cast<Index>(level * static_cast<double>(values.size() - 1));
  std::ranges::nth_element(values, nth);
  return *nth;
}

// With all cells present and most of them sound, the Gauss-Newton system is close to its preconditioner. So
// each step is one preconditioned gradient step, from one sweep that stores nothing of the matrix's size.
class DenseSplit final : public Descent {
 public:
  explicit DenseSplit(const Problem& problem)
      : problem_(problem),
        geometry_(problem.geometry()),
        context_(problem.op->context()),
        count_(static_cast<double>(problem.y.size())),
        parts_(std::min<Index>(context_.team.SmallPartsFor(count_), 2 + geometry_.rows / 64)) {
    for (Index k = 0; k < kSampledCells; ++k) {
      const auto cell = static_cast<Index>(context_.random() % problem.y.size());
      sample_.push_back({cell / geometry_.cols, cell % geometry_.cols, problem.y(cell)});
    }
    const double typical = NthSmallest(SampleMagnitudes(geometry_.Zero()), 0.5);
    least_scale_ = std::max(kRoundingError * (typical > 0 ? typical : 1), 1e-280);
  }

  [[nodiscard]] const Standing& standing() const override { return standing_; }

  void Begin(LowRank x, const Aim& aim, double scale) override {
    aim_ = aim;
    if (x.rank() == 0 && standing_.x.rank() == 0 && mean_weights_.size() > 0) return;
    standing_.scale = scale > 0 ? scale : std::numeric_limits<double>::infinity();
    line_scales_.setZero(geometry_.stacked_rows());
    Assess(std::move(x), /*afresh=*/true);
  }

  // With no estimate yet, low weights mark lines of far larger values than the rest. No one scale suits both.
  [[nodiscard]] bool HasEvenLines() const {
    const Eigen::ArrayXd large = (mean_weights_.array() < 0.2).cast<double>();
    return std::max(large.head(geometry_.rows).mean(), large.tail(geometry_.cols).mean()) < 0.05;
  }

  double Grow(const Wanted& wanted) override {
    const std::vector<double> magnitudes = SampleMagnitudes(standing_.x);
    const double scale = std::max(kGrowingPerMedian * NthSmallest(magnitudes, 0.5), least_scale_);
    if (standing_.deviation <= least_scale_) return 0;
    double squares = 0;
    for (const double e : magnitudes) squares += std::pow(1 / (scale / e + e / scale), 2);
    const double edge = std::sqrt(squares / kSampledCells) * NoiseEdge(*problem_.op);

    sharpness_.assign(geometry_.stacked_rows(), 1);
    Sweep(standing_.x, scale, 0, whole_.Resize(problem_.y.size()));
    LowRank found = LeadingPulls(std::min(wanted.most + 2, geometry_.max_rank()));
    const double prominence = found.s(0) / edge;
    found = Truncated(found, ComponentsToTake(found.s, edge, wanted));
    found.s *= scale / mean_weights_.mean();

    Matrix stacked(geometry_.stacked_rows(), standing_.x.rank() + found.rank());
    stacked << geometry_.Balanced(standing_.x), geometry_.Balanced(found);
    const LowRank grown = geometry_.Decompose(context_.team, stacked);
    Assess(Truncated(grown, grown.rank() > 0 ? LiveComponents(*problem_.op, grown.s, 0) : 0),
           /*afresh=*/true);
    return prominence;
  }

  Stride Step(double /*enough*/, double /*worthwhile*/) override {
    const LowRank& x = standing_.x;
    const Vector ridge = aim_.shrink ? Ridge(*problem_.op, x.s, standing_.deviation) : Vector::Zero(x.rank());
    const Matrix bases = geometry_.Stack(x.u, x.v);
    gradient_ -= bases * ridge.asDiagonal();
    const Matrix step = Precondition(bases, ridge.cwiseQuotient(x.s));
    const double objective = std::max(2 * standing_.loss, std::numeric_limits<double>::min());
    const Stride stride{.moved = step.norm() > 2 * kRoundingError * x.s.norm(),
                        .promise = std::max(step.cwiseProduct(gradient_).sum(), 0.0) / objective,
                        .length = step.norm(),
                        .gradient_norm = gradient_.norm()};
    Vector moves = kScalePerMove * step.rowwise().norm();
    moves.head(geometry_.rows) /= std::sqrt(geometry_.cols);
    moves.tail(geometry_.cols) /= std::sqrt(geometry_.rows);
    line_scales_ = line_scales_.cwiseMax(moves);
    const Vector roots = x.s.cwiseSqrt();
    const LowRank moved = geometry_.Decompose(
        context_.team, bases * roots.asDiagonal() + step * roots.cwiseInverse().asDiagonal());
    const double deviation = aim_.shrink && !aim_.last ? standing_.deviation : 0;
    Assess(Truncated(moved, LiveComponents(*problem_.op, moved.s, deviation)), /*afresh=*/false);
    return stride;
  }

 private:
  struct Cell {
    Index row, col;
    double value;
  };

  struct Part {
    kernels::Buffer<float> pulls;
    std::vector<float> col_weights;
    VectorPanel<float> sums;
    kernels::CauchyTotals totals;
  };

  [[nodiscard]] std::vector<double> SampleMagnitudes(const LowRank& x) const {
    const Matrix left = ScaledColumns(x.u, x.s);
    std::vector<double> magnitudes;
    magnitudes.reserve(sample_.size());
    for (const Cell& cell : sample_) {
      magnitudes.push_back(std::abs(cell.value - left.row(cell.row).dot(x.v.row(cell.col))));
    }
    return magnitudes;
  }

  // Sweeps at x. The scale lags one step behind the residuals: while they fall fast, that leaves the sound
  // cells equal weights, which is what the preconditioner assumes.
  void Assess(LowRank x, bool afresh) {
    const double level = InlierLevel(*problem_.op, x.rank());
    const double sampled = NthSmallest(SampleMagnitudes(x), level);
    const double median = afresh ? sampled : standing_.deviation / kDeviationsPerMedian;
    const double scale = std::max(std::min(standing_.scale, kCauchyPerMedian * median), least_scale_);
    line_scales_ = line_scales_.cwiseMax(scale);
    const double suspect = kSuspectScale * NthSmallest({line_scales_.begin(), line_scales_.end()}, 0.5);
    trust_ = (suspect / line_scales_.array()).min(1);
    sharpness_.clear();
    for (const double own : line_scales_) sharpness_.push_back(static_cast<float>(scale / own));

    const kernels::CauchyTotals totals = Sweep(x, scale, sampled, nullptr);
    // The share of all cells within the sample's quantile tells how far off that is.
    const double correction =
        std::clamp(std::pow(level * count_ / std::max(totals.within, 1.0), 1.2), 0.9, 1.1);
    standing_ = {.x = std::move(x),
                 .residual_norm = std::sqrt(totals.squares),
                 .deviation = kDeviationsPerMedian * sampled * correction,
                 .magnitudes = totals.magnitudes,
                 .loss = scale * scale * totals.weighted_squares / 2,
                 .scale = scale};
    SteerLineScales();
  }

  // A line with low weights fits worse than its scale allows. One with high weights can afford to fall fast.
  void SteerLineScales() {
    const Eigen::ArrayXd weights = mean_weights_.array().max(1e-12).min(0.99);
    const Eigen::ArrayXd odds = (weights / (1 - weights) * (1 / kSteeredMeanWeight - 1)).log();
    line_scales_.array() *= (-0.7 * odds - 3 * odds.max(0).cube()).exp();
  }

  // Finds the lines' mean weights, and either the gradient or, if given room for them, all the pulls.
  kernels::CauchyTotals Sweep(const LowRank& x, double scale, double bound, float* all_pulls) {
    const Index rows = geometry_.rows;
    const Index cols = geometry_.cols;
    const Index rank = x.rank();
    const bool gradient = all_pulls == nullptr && rank > 0;
    const Matrix left = ScaledColumns(x.u, x.s);
    right_.Pack(Matrix(x.v.transpose()));
    if (gradient) {
      trusted_left_ = (trust_.head(rows).asDiagonal() * x.u).cast<float>();
      trusted_right_.Pack(Matrix((trust_.tail(cols).asDiagonal() * x.v).transpose()));
      dots_.resize(rows, rank);
    }
    row_weights_.resize(rows);
    const Index block = std::max<Index>(kBlockCells / cols / 4 * 4, 4);
    context_.team.ForRanges(static_cast<int>(parts_.size()), rows, [&](Range range) {
      Part& part = parts_[range.part];
      part.col_weights.assign(cols, 0);
      part.sums.Clear(rank, cols);
      part.totals = {};
      const Index stride = all_pulls != nullptr ? cols : (cols + 15) / 16 * 16;
      for (Index first = range.begin; first < range.end; first += block) {
        context_.team.Poll();
        const Index count = std::min(block, range.end - first);
        float* const pulls =
            all_pulls != nullptr ? all_pulls + first * cols : part.pulls.Resize(block * stride);
        part.totals.Add(kernels::WeighResiduals({{&problem_.y(first * cols), cols},
                                                 count,
                                                 cols,
                                                 rank,
                                                 {left.data() + first * rank, rank},
                                                 right_.view(),
                                                 scale,
                                                 static_cast<float>(bound / scale),
                                                 &sharpness_[first],
                                                 &sharpness_[rows],
                                                 {pulls, stride},
                                                 &row_weights_(first),
                                                 part.col_weights.data()}));
        if (!gradient) continue;
        kernels::Rows<float>().multiply({{pulls, stride},
                                         count,
                                         cols,
                                         rank,
                                         trusted_right_.view(),
                                         {&dots_(first, 0), rank},
                                         {&trusted_left_(first, 0), rank},
                                         part.sums.span()});
      }
    });
    ++context_.passes;
    return Gather(gradient ? rank : 0, scale);
  }

  kernels::CauchyTotals Gather(Index rank, double scale) {
    const Index rows = geometry_.rows;
    const Index cols = geometry_.cols;
    kernels::CauchyTotals totals;
    Matrix sums = Matrix::Zero(rank, cols);
    mean_weights_.setZero(rows + cols);
    mean_weights_.head(rows) = row_weights_.cast<double>() / cols;
    for (const Part& part : parts_) {
      totals.Add(part.totals);
      part.sums.AddTo(sums, scale);
      mean_weights_.tail(cols) +=
          Eigen::Map<const Eigen::VectorXf>(part.col_weights.data(), cols).cast<double>() / rows;
    }
    if (rank == 0) return totals;
    gradient_.resize(rows + cols, rank);
    gradient_.topRows(rows) = scale * dots_.cast<double>();
    gradient_.bottomRows(cols) = sums.transpose();
    return totals;
  }

  // Each side is solved for as if the other stood still, and the change that both would make is halved.
  [[nodiscard]] Matrix Precondition(const Matrix& bases, const Vector& damping) const {
    Team& team = context_.team;
    const Matrix trusted = trust_.asDiagonal() * bases;
    const Vector weights = mean_weights_.cwiseMax(kLeastMeanWeight);
    const auto inverse_gram = [&](const MatrixView& basis, const MatrixView& weighted) {
      Matrix gram = InnerProducts(team, basis, weighted);
      gram.diagonal() += damping / kLeastMeanWeight;
      return LeastSquares(gram, Matrix::Identity(gram.rows(), gram.cols()));
    };
    const Matrix by_left = inverse_gram(geometry_.Left(bases), geometry_.Left(trusted));
    const Matrix by_right = inverse_gram(geometry_.Right(bases), geometry_.Right(trusted));
    const Matrix scaled = weights.cwiseInverse().asDiagonal() * gradient_;
    Matrix step = geometry_.Stack(Product(team, geometry_.Left(scaled), by_right),
                                  Product(team, geometry_.Right(scaled), by_left));
    AddProduct(team, -0.5, geometry_.Left(bases),
               Product(by_left, InnerProducts(team, geometry_.Left(trusted), geometry_.Left(step))),
               step.topRows(geometry_.rows));
    AddProduct(team, -0.5, geometry_.Right(bases),
               Product(by_right, InnerProducts(team, geometry_.Right(trusted), geometry_.Right(step))),
               step.bottomRows(geometry_.cols));
    return step;
  }

  // By subspace iteration, which the descent's own steps continue.
  LowRank LeadingPulls(Index width) {
    const Index cols = geometry_.cols;
    RowSweep<float> sweep(context_.team, geometry_.rows, {{{whole_.data(), cols}, cols}});
    Matrix image(geometry_.rows, width);
    Matrix next = RandomMatrix(width, cols, context_.random);
    Matrix basis;
    for (int step = 0; step <= kPowerSteps; ++step) {
      basis = ThinQr(context_.team, Matrix(next.transpose())).q;
      const Matrix vectors = basis.transpose();
      sweep.Run(
          width, &vectors,
          [&](Range rows, const double* dots) {
            std::copy_n(dots, rows.size() * width, &image(rows.begin, 0));
          },
          step < kPowerSteps ? &next : nullptr);
      ++context_.passes;
    }
    return SvdOfProduct(context_.team, image, basis);
  }

  using FloatMatrix = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

  const Problem& problem_;
  const Geometry& geometry_;
  Context& context_;
  const double count_;
  std::vector<Part> parts_;
  std::vector<Cell> sample_;
  double least_scale_ = 0;
  Aim aim_;
  Standing standing_;

  // For each row and then each column.
  Vector line_scales_, trust_, mean_weights_;
  std::vector<float> sharpness_;
  Matrix gradient_;

  VectorPanel<double> right_;
  VectorPanel<float> trusted_right_;
  FloatMatrix trusted_left_, dots_;
  Eigen::VectorXf row_weights_;
  kernels::Buffer<float> whole_;
};

}  // namespace

std::unique_ptr<Descent> NewDenseSplit(const Problem& problem) {
  const auto* full = dynamic_cast<const FullOperator*>(problem.op.get());
  if (full == nullptr || full->holes() != nullptr || problem.geometry().max_rank() < kShortestLine)
    return nullptr;
  auto split = std::make_unique<DenseSplit>(problem);
  split->Begin(problem.geometry().Zero(), {Penalty::kCauchy}, 0);
  return split->HasEvenLines() ? std::move(split) : nullptr;
}

}  // namespace lowrank
