// Variational Bayes for  y_ij = a_i + b_j + u_i . v_j + noise of variance s alpha_i beta_j.
//
// Each line has a Gaussian posterior over its components and its offset. Their prior means are a regression
// on the line's features, and their prior variances are learned, which switches off components that do not
// pay.
#include <algorithm>
#include <array>
#include <cmath>
#include <utility>
#include <vector>

#include "solvers/kernels/blocks.h"
#include "solvers/linalg/dense.h"
#include "solvers/operators/packed.h"
#include "solvers/tables/learner.h"
#include "solvers/tables/pattern_features.h"
#include "solvers/tables/sparse_products.h"

namespace lowrank::tables {
namespace {

constexpr double kLeastVariance = 1e-12;
// A line's own noise level is trusted over the common one once it has this many entries.
constexpr double kNoisePriorEntries = 30;
// Of the variance that offsets leave, the components begin with this much.
constexpr double kFirstSignalShare = 0.3;

// The rows or the columns. The last column of each matrix belongs to the offset.
struct Side {
  Lines lines;
  Matrix features;
  Matrix mean;
  Matrix variance;
  Matrix prior_mean;
  Vector prior_variance;
  Vector embedding_variance;  // of the regression's coefficients on the pattern
  Vector noise;               // relative to the common level

  // The means with the offset replaced by the one that multiplies a crossing line's offset.
  [[nodiscard]] Matrix Regressors() const {
    Matrix regressors = mean;
    regressors.rightCols(1).setOnes();
    return regressors;
  }

  [[nodiscard]] Matrix SecondMoments() const {
    Matrix moments = mean.cwiseAbs2() + variance;
    moments.rightCols(1).setOnes();
    return moments;
  }
};

// One side as the other's updates read it, each line divided by its noise.
struct Crossing {
  Crossing(Team& team, const Side& side)
      : roots(side.noise.array().rsqrt()), offsets(side.mean.rightCols(1)) {
    regressors.Pack(team, Matrix(roots.asDiagonal() * side.Regressors()));
    variances.Pack(team, Matrix(side.noise.cwiseInverse().asDiagonal() * side.variance));
  }

  Vector roots;
  Vector offsets;
  Packed<double> regressors;
  Packed<double> variances;
};

// Finds the posteriors of lines, one after another.
class LineSolver {
 public:
  LineSolver(Side& side, const Crossing& crossing, double noise)
      : side_(side), crossing_(crossing), noise_(noise), size_(side.mean.cols()), inverse_(size_, size_) {
    sums_.Resize(2, size_);
  }

  // Returns the expected sum of the line's squared residuals, each over the crossing line's noise.
  double Solve(Index line) {
    const std::span<const std::int32_t> places = side_.lines.places(line);
    const std::array<std::int64_t, 2> bounds = {0, std::ssize(places)};
    const kernels::SparseRows entries{bounds.data(), places.data(), 0, 1};
    const double squares = Accumulate(line, entries);
    const Eigen::Map<const Vector> evidence(sums_.row(0), size_);
    const Eigen::Map<const Vector> doubts(sums_.row(1), size_);

    const double noise = noise_ * side_.noise(line);
    ridge_ = noise * side_.prior_variance.cwiseInverse();
    shift_ = ridge_;
    shift_.head(size_ - 1) += doubts.head(size_ - 1);
    kernels::Blocks<double>().invert(
        entries, {.rank = static_cast<int>(size_), .inflation = 1 + 1e-13, .shift = shift_.data()},
        crossing_.regressors.row(0), inverse_.data());
    target_ = evidence + ridge_.cwiseProduct(side_.prior_mean.row(line).transpose());
    auto mean = side_.mean.row(line);
    for (Index k = 0; k < size_; ++k) mean(k) = inverse_.row(k).dot(target_);
    side_.variance.row(line) = noise * inverse_.diagonal().transpose();

    const double fitted = mean.dot(target_ - 2 * evidence) - mean.cwiseAbs2().dot(ridge_);
    const double freedom = static_cast<double>(size_) - inverse_.diagonal().dot(ridge_);
    return std::max(squares + doubts(size_ - 1) + fitted + noise * freedom, 0.0);
  }

 private:
  // Sums the regressors times the values, and their variances. Returns the sum of the values' squares.
  double Accumulate(Index line, const kernels::SparseRows& entries) {
    const auto seen = side_.lines.values(line);
    values_.resize(seen.size());
    ones_.resize(std::max(ones_.size(), values_.size()), 1);
    double squares = 0;
    for (Index e = 0; e < seen.size(); ++e) {
      const Index place = entries.column[e];
      values_[e] = crossing_.roots(place) * (seen(e) - crossing_.offsets(place));
      squares += values_[e] * values_[e];
    }
    sums_.Clear(0, 2);
    const auto gather = kernels::Sparse<double>().gather;
    gather(entries, sums_.width(), values_.data(), crossing_.regressors.row(0), sums_.row(0));
    gather(entries, sums_.width(), ones_.data(), crossing_.variances.row(0), sums_.row(1));
    return squares;
  }

  Side& side_;
  const Crossing& crossing_;
  const double noise_;
  const Index size_;
  Matrix inverse_;
  Packed<double> sums_;
  std::vector<double> values_, ones_;
  Vector ridge_, shift_, target_;
};

// Moves the prior means towards the regression of the lines on their features.
//
// Plain EM would crawl, because a thin line merely echoes its prior. So each line weighs only as much as its
// entries tell, and its posterior follows the prior for the rest.
void Regress(Team& team, Side& side) {
  constexpr double kInertia = 2;  // of the coefficients' variance, in coefficients
  const Index size = side.mean.cols();
  const Index embedded = side.features.cols() - kPlainFeatures;
  const Matrix told = (1 - ScaledColumns(side.variance, side.prior_variance.cwiseInverse()).array()).max(0);
  // The sum bounds the curvature in every direction, and a step of under twice Newton's still descends.
  const Vector weights = (0.55 * told.rowwise().sum()).cwiseMin(1).cwiseMax(1e-9);
  const Matrix gram = InnerProducts(team, side.features, Matrix(weights.asDiagonal() * side.features));
  const Matrix targets = InnerProducts(
      team, side.features, Matrix(side.mean - (1 - weights.array()).matrix().asDiagonal() * side.prior_mean));
  const Vector spectrum = SymmetricEigen(gram.bottomRightCorner(embedded, embedded)).values.cwiseMax(0);

  Matrix coefficients(gram.rows(), size);
  for (Index k = 0; k < size; ++k) {
    const double ridge = std::clamp(side.prior_variance(k) / side.embedding_variance(k), 1e-6, 1e12);
    Matrix system = gram;
    system.diagonal().head(kPlainFeatures).array() += 1;
    system.diagonal().tail(embedded).array() += ridge;
    const std::optional<Matrix> root = Cholesky(system);
    if (!root) throw NumericalBreakdown("the regression on the pattern is not positive definite");
    const Matrix inverse = InvertTriangle(*root);
    coefficients.col(k) = Product(inverse, Product(inverse, Matrix(targets.col(k)), Transpose::kFirst));

    const Eigen::ArrayXd seen = spectrum * (told.col(k).sum() / weights.sum());
    const double freedom = (seen / (seen + ridge)).sum();

    side.embedding_variance(k) =
        (coefficients.col(k).tail(embedded).squaredNorm() + kInertia * side.embedding_variance(k)) /
        (freedom + kInertia);
  }
  const Matrix prior_mean = Product(team, side.features, coefficients);
  side.mean.array() += (1 - told.array()) * (prior_mean - side.prior_mean).array();
  side.prior_mean = prior_mean;
}

class BayesianFactors final : public Learner {
 public:
  BayesianFactors(Team& team, Lines rows, const Recipe& recipe, Random random)
      : team_(team), components_(recipe.components) {
    cols_.lines = Transposed(rows);
    rows_.lines = std::move(rows);
    std::array<Matrix, 2> features =
        PatternFeatures(team, rows_.lines, cols_.lines, recipe.uses_pattern, random);
    rows_.features = std::move(features[0]);
    cols_.features = std::move(features[1]);
    Start(random);
  }

  bool Sweep() override {
    const bool rows_first = rows_.lines.size() >= cols_.lines.size();
    Update(rows_first ? rows_ : cols_, rows_first ? cols_ : rows_);
    Update(rows_first ? cols_ : rows_, rows_first ? rows_ : cols_);
    return true;
  }

  [[nodiscard]] double Predict(Index row, Index col) const override {
    return rows_.mean.row(row).head(components_).dot(cols_.mean.row(col).head(components_)) +
           rows_.mean(row, components_) + cols_.mean(col, components_);
  }

  [[nodiscard]] Estimate estimate() const override {
    Estimate product{Matrix(rows_.lines.size(), components_ + 2),
                     Matrix(cols_.lines.size(), components_ + 2)};
    product.left << rows_.mean, Vector::Ones(rows_.lines.size());
    product.right << cols_.Regressors(), cols_.mean.rightCols(1);
    return product;
  }

  [[nodiscard]] Uncertainty uncertainty() const override {
    Uncertainty uncertainty{.rows = SpreadsOf(rows_, cols_), .cols = SpreadsOf(cols_, rows_)};
    uncertainty.cols.noise *= noise_;
    return uncertainty;
  }

  // A component is in use if, on the side with the fuller lines, its means stand out from their variances.
  [[nodiscard]] bool saturated() const override {
    const Side& side = rows_.lines.size() < cols_.lines.size() ? rows_ : cols_;
    const Eigen::ArrayXd known = side.mean.leftCols(components_).colwise().squaredNorm();
    const Eigen::ArrayXd unknown = side.variance.leftCols(components_).colwise().sum();
    return static_cast<double>((known > 0.3 * unknown).count()) > 0.9 * static_cast<double>(components_);
  }

 private:
  // Offsets from shrunk means, and the short side's components from the leading vectors of what they leave.
  void Start(Random& random) {
    const Vector col_offsets = ShrunkMeans(cols_.lines, Vector::Zero(rows_.lines.size()));
    const Vector row_offsets = ShrunkMeans(rows_.lines, col_offsets);
    const SparseMatrix residual = MatrixOf(rows_.lines, cols_.lines, [&](Index row, Index col, double value) {
      return value - row_offsets(row) - col_offsets(col);
    });
    const Eigen::Map<const Vector> values(residual.by_row.data(), rows_.lines.entries());
    const double variance = std::max(values.cwiseAbs2().mean(), kLeastVariance);
    noise_ = (1 - kFirstSignalShare) * variance;
    const double component = std::sqrt(kFirstSignalShare * variance / static_cast<double>(components_));
    const LowRank svd = RoughSvd(team_, residual, components_, 3, random);
    StartSide(rows_, svd.u, row_offsets, component);
    StartSide(cols_, svd.v, col_offsets, component);
  }

  static Vector ShrunkMeans(const Lines& lines, const Vector& crossing) {
    Vector sums = Vector::Zero(lines.size());
    lines.ForEach([&](Index line, Index place, double value) { sums(line) += value - crossing(place); });
    return sums.array() / (lines.Counts().array() + 3);
  }

  void StartSide(Side& side, const Matrix& vectors, const Vector& offsets, double component) const {
    const Index lines = side.lines.size();
    side.mean.resize(lines, components_ + 1);
    side.mean << vectors * std::sqrt(component * static_cast<double>(lines)), offsets;
    side.variance = side.prior_mean = Matrix::Zero(lines, components_ + 1);
    side.prior_variance = Vector::Constant(components_ + 1, component);
    side.prior_variance(components_) = offsets.cwiseAbs2().mean() + noise_ * 0.1;
    side.embedding_variance = 2 * side.prior_variance;
    side.noise = Vector::Ones(lines);
  }

  void Update(Side& side, const Side& other) {
    const Crossing crossing(team_, other);
    const Index size = components_ + 1;
    const Index work = (side.lines.entries() + size * side.lines.size()) * size * size;
    Vector squares(side.lines.size());
    ForLines(team_, team_.PartsFor(static_cast<double>(work) / 20), side.lines, size, [&](Range range) {
      LineSolver solver(side, crossing, noise_);
      for (Index line = range.begin; line < range.end; ++line) squares(line) = solver.Solve(line);
    });
    const Vector counts = side.lines.Counts();
    noise_ = std::max(squares.cwiseQuotient(side.noise).sum() / counts.sum(), kLeastVariance);
    side.noise = (squares.array() / noise_ + kNoisePriorEntries) / (counts.array() + kNoisePriorEntries);
    Regress(team_, side);
    side.prior_variance =
        ((side.mean - side.prior_mean).cwiseAbs2() + side.variance).colwise().mean().cwiseMax(kLeastVariance);
  }

  // The variance of a product is a sum over components; this is its best likeness of rank one.
  static Spreads SpreadsOf(const Side& side, const Side& other) {
    const Vector weights = other.lines.Counts() / static_cast<double>(other.lines.entries());
    const Vector doubt = Product(side.variance, Product(other.SecondMoments(), weights, Transpose::kFirst));
    const Vector reach = Product(side.SecondMoments(), Product(other.variance, weights, Transpose::kFirst));
    return {side.noise, doubt,
            reach * (static_cast<double>(side.lines.entries()) / reach.dot(side.lines.Counts()))};
  }

  Team& team_;
  const Index components_;
  Side rows_, cols_;
  double noise_ = 1;
};

}  // namespace

std::unique_ptr<Learner> NewBayesianFactors(Team& team, Lines rows, const Recipe& recipe, Random random) {
  return std::make_unique<BayesianFactors>(team, std::move(rows), recipe, random);
}

}  // namespace lowrank::tables
