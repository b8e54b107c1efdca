#include "lowrank/generate.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numbers>
#include <random>
#include <utility>

#include "lowrank/error.h"
#include "solvers/core/geometry.h"
#include "solvers/core/text.h"
#include "solvers/linalg/dense.h"
#include "solvers/linalg/fourier.h"

namespace lowrank {
namespace {

constexpr Index kPieceNumbers = Index{1} << 17U;
constexpr double kOutlierSize = 10;

void Require(bool holds, const char* field, const std::string& rule) {
  if (!holds) throw InputError(field, rule + ".");
}

Geometry GeometryOf(const Recipe& recipe) {
  constexpr std::int64_t kMost = std::numeric_limits<std::int32_t>::max() / 2;
  const std::int64_t cols = recipe.cols.value_or(recipe.rows);
  const bool image = recipe.model == Model::kDiffraction;
  const bool quadratic = recipe.model == Model::kQuadratic;
  Require(recipe.rows >= 1 && recipe.rows <= kMost, "rows", Text("The rows must number from 1 to ", kMost));
  const std::int64_t most_cols = image ? kMost / recipe.rows : kMost;
  Require(cols >= 1 && cols <= most_cols, "cols", Text("The columns must number from 1 to ", most_cols));
  Require(!recipe.complex || quadratic || image, "complex", "Only quadratic measurements can be complex");
  Require(!recipe.symmetrized || quadratic, "symmetrized", "Only quadratic measurements can be symmetrized");
  if (image) return {2 * recipe.rows * cols, 2 * recipe.rows * cols, true, true};
  const bool psd = recipe.psd || quadratic;
  Require(!psd || cols == recipe.rows, "cols", "A positive semidefinite matrix must be square");
  const Index parts = recipe.complex ? 2 : 1;
  return {parts * recipe.rows, parts * cols, psd, recipe.complex};
}

void CheckNumbers(const Recipe& recipe, const Geometry& geometry) {
  const auto within = [](double value, double least, double most) { return value >= least && value <= most; };
  Require(recipe.rank >= 1 && recipe.rank <= geometry.max_rank(), "rank",
          Text("The rank must be from 1 to ", geometry.max_rank()));
  Require(within(recipe.condition, 1, 1e100), "condition", "The condition number must be from 1 to 1e100");
  Require(within(recipe.oversampling, 1e-9, 1e9), "oversampling",
          "The oversampling must be from 1e-9 to 1e9");
  Require(within(recipe.noise, 0, 1e9), "noise", "The noise must be from 0 to 1e9");
  Require(within(recipe.outliers, 0, 1), "outliers", "The share of outliers must be from 0 to 1");
}

Index CountOf(const Recipe& recipe, const Geometry& geometry) {
  const Index most = recipe.model == Model::kEntries ? geometry.rows * geometry.cols : Index{1} << 40U;
  const double wanted = std::ceil(recipe.oversampling * geometry.DegreesOfFreedom(recipe.rank));
  const Index count = recipe.count.value_or(static_cast<Index>(std::min(wanted, static_cast<double>(most))));
  Require(count >= 1 && count <= most, "count", Text("The measurements must number from 1 to ", most));
  return count;
}

class Generator {
 public:
  // The stream must be unlike the one that a solver draws its start from, given the same seed.
  Generator(const Recipe& recipe, const Geometry& geometry, ArraySink& sink)
      : recipe_(recipe),
        geometry_(geometry),
        count_(CountOf(recipe, geometry)),
        sink_(sink),
        random_(Random(~recipe.seed)()) {}

  Factors Run() {
    truth_.u = Orthonormal(geometry_.rows);
    truth_.v = geometry_.psd ? truth_.u : Orthonormal(geometry_.cols);
    truth_.s.resize(recipe_.rank);
    for (int j = 0; j < recipe_.rank; ++j) {
      truth_.s(j) = std::pow(recipe_.condition, (recipe_.rank - 1.0 - j) / std::max(recipe_.rank - 1, 1));
    }
    if (recipe_.model == Model::kEntries)
      count_ < geometry_.rows* geometry_.cols ? DrawCells() : DrawMatrix();
    if (recipe_.model == Model::kSensing) DrawSensing();
    if (recipe_.model == Model::kQuadratic) DrawQuadratic();
    if (recipe_.model == Model::kBilinear) DrawBilinear();
    if (recipe_.model == Model::kDiffraction) DrawDiffraction();
    return geometry_.Export(truth_, 1);
  }

 private:
  Matrix Gaussian(Index rows, Index cols, double deviation = 1) {
    Matrix matrix(rows, cols);
    std::generate_n(matrix.data(), matrix.size(), [&] { return deviation * normal_(random_); });
    return matrix;
  }

  Matrix Orthonormal(Index rows) {
    const Matrix drawn = Gaussian(rows, recipe_.rank);
    return geometry_.complex ? geometry_.Decompose(team_, drawn).u : ThinQr(team_, drawn).q;
  }

  template <typename Array>
  void Append(const Array& array) {
    sink_.Append(std::as_bytes(std::span(array.data(), array.size())));
  }

  void Write(const char* name, const std::vector<std::int64_t>& shape, const Vector& values) {
    sink_.Begin(name, ElementType::kFloat64, shape);
    for (Index first = 0; first < values.size(); first += kPieceNumbers) {
      Append(values.segment(first, std::min(kPieceNumbers, values.size() - first)));
    }
  }

  Vector Corrupted(Vector y) {
    const double size = y.norm() / std::sqrt(static_cast<double>(y.size()));
    for (double& value : y) {
      if (recipe_.noise > 0) value += recipe_.noise * size * normal_(random_);
      if (random_.Uniform() < recipe_.outliers) value += kOutlierSize * size * normal_(random_);
    }
    return y;
  }

  // Streams a Gaussian array with a row for each measurement, and returns its product with `factor`.
  Matrix StreamRows(const char* name, const std::vector<std::int64_t>& shape, const Matrix& factor) {
    sink_.Begin(name, geometry_.complex ? ElementType::kComplex128 : ElementType::kFloat64, shape);
    Matrix products(count_, factor.cols());
    const Index block = std::max<Index>(kPieceNumbers / factor.rows(), 1);
    for (Index first = 0; first < count_; first += block) {
      const Matrix piece = Gaussian(std::min(block, count_ - first), factor.rows(),
                                    geometry_.complex ? 1 / std::numbers::sqrt2 : 1);
      Append(piece);
      Gemm(1, piece, factor, Transpose::kNeither, 0, products.middleRows(first, piece.rows()));
    }
    return products;
  }

  [[nodiscard]] Matrix Dense() const {
    return Product(ScaledColumns(truth_.u, truth_.s), truth_.v, Transpose::kSecond);
  }

  void DrawMatrix() {
    Vector values = Corrupted(Eigen::Map<const Vector>(Dense().data(), count_));
    for (Index i = 0; i < geometry_.rows && geometry_.psd; ++i) {
      for (Index j = 0; j < i; ++j) values(i * geometry_.cols + j) = values(j * geometry_.cols + i);
    }
    Write("M", {geometry_.rows, geometry_.cols}, values);
  }

  // Distinct cells, in order, by their place in the flattened matrix.
  std::vector<Index> SampleCells() {
    const Index all = geometry_.rows * geometry_.cols;
    std::vector<Index> cells;
    for (Index cell = 0; count_ > all / 8 && cell < all; ++cell) {
      const auto missing = static_cast<double>(count_ - std::ssize(cells));
      if (random_.Uniform() * static_cast<double>(all - cell) < missing) cells.push_back(cell);
    }
    std::uniform_int_distribution<Index> any(0, all - 1);
    while (std::ssize(cells) < count_) {
      const Index sorted = std::ssize(cells);
      while (std::ssize(cells) < count_) cells.push_back(any(random_));
      std::sort(cells.begin() + sorted, cells.end());
      std::ranges::inplace_merge(cells, cells.begin() + sorted);
      cells.erase(std::unique(cells.begin(), cells.end()), cells.end());
    }
    return cells;
  }

  [[nodiscard]] bool CoversEveryLine(const std::vector<Index>& cells) const {
    std::vector<Index> counts(geometry_.stacked_rows());
    for (const Index cell : cells) {
      ++counts[cell / geometry_.cols];
      ++counts[counts.size() - geometry_.cols + cell % geometry_.cols];
    }
    return std::ranges::min(counts) >= recipe_.rank;
  }

  void DrawCells() {
    constexpr Index kMostCellsDrawn = 10'000'000;
    std::vector<Index> cells = SampleCells();
    for (Index tries = std::min<Index>(kMostCellsDrawn / count_, 1000); tries > 0 && !CoversEveryLine(cells);
         --tries) {
      cells = SampleCells();
    }
    std::vector<std::int32_t> row(count_), col(count_);
    Vector y(count_);
    const Matrix left = ScaledColumns(truth_.u, truth_.s);
    for (Index k = 0; k < count_; ++k) {
      row[k] = static_cast<std::int32_t>(cells[k] / geometry_.cols);
      col[k] = static_cast<std::int32_t>(cells[k] % geometry_.cols);
      y(k) = left.row(row[k]).dot(truth_.v.row(col[k]));
    }
    sink_.Begin("row", ElementType::kInt32, {count_});
    Append(row);
    sink_.Begin("col", ElementType::kInt32, {count_});
    Append(col);
    Write("data", {count_}, Corrupted(std::move(y)));
    sink_.Begin("shape", ElementType::kInt64, {2});
    Append(std::array<std::int64_t, 2>{geometry_.rows, geometry_.cols});
  }

  void DrawSensing() {
    Matrix flat = Dense();
    flat.resize(flat.size(), 1);
    Write("y", {count_}, Corrupted(StreamRows("A", {count_, geometry_.rows, geometry_.cols}, flat)));
  }

  void DrawQuadratic() {
    // Against a row of interleaved parts, these columns give the real and then the imaginary part of P U.
    Matrix factor = geometry_.Balanced(truth_);
    if (geometry_.complex) {
      Matrix parts(factor.rows(), 2 * factor.cols());
      for (Index k = 0; k < recipe_.rows; ++k) {
        parts.row(2 * k) << factor.row(k), factor.row(recipe_.rows + k);
        parts.row(2 * k + 1) << -factor.row(recipe_.rows + k), factor.row(k);
      }
      factor = std::move(parts);
    }
    Vector y = StreamRows("P", {count_, recipe_.rows}, factor).rowwise().squaredNorm();
    if (recipe_.symmetrized)
      y -= StreamRows("P_minus", {count_, recipe_.rows}, factor).rowwise().squaredNorm();
    Write("y", {count_}, Corrupted(std::move(y)));
  }

  void DrawBilinear() {
    const Matrix left = StreamRows("P", {count_, geometry_.rows}, ScaledColumns(truth_.u, truth_.s));
    const Matrix right = StreamRows("Q", {count_, geometry_.cols}, truth_.v);
    Write("y", {count_}, Corrupted(left.cwiseProduct(right).rowwise().sum()));
  }

  void DrawDiffraction() {
    constexpr std::array<std::complex<double>, 4> kPhases = {{{1, 0}, {-1, 0}, {0, 1}, {0, -1}}};
    const Index pixels = geometry_.rows / 2;
    const std::vector<std::int64_t> shape = {(count_ + pixels - 1) / pixels, recipe_.rows,
                                             pixels / recipe_.rows};
    const Fourier2d fourier(shape[1], shape[2]);
    kernels::Buffer<double> scratch;
    std::vector<std::complex<double>> mask(pixels), field(pixels);
    auto* const parts = reinterpret_cast<double*>(field.data());
    Vector y = Vector::Zero(shape[0] * pixels);
    sink_.Begin("masks", ElementType::kComplex128, shape);
    for (Index first = 0; first < y.size(); first += pixels) {
      std::ranges::generate(mask, [&] { return kPhases.at(random_() % kPhases.size()); });
      Append(mask);
      for (Index j = 0; j < truth_.rank(); ++j) {
        for (Index p = 0; p < pixels; ++p)
          field[p] = mask[p] * std::complex(truth_.u(p, j), truth_.u(pixels + p, j));
        fourier.Transform(team_, {parts, parts + 1}, scratch);
        for (Index p = 0; p < pixels; ++p) y(first + p) += truth_.s(j) * std::norm(field[p]);
      }
    }
    Write("y", shape, Corrupted(std::move(y)));
  }

  const Recipe& recipe_;
  const Geometry geometry_;
  const Index count_;
  ArraySink& sink_;
  ThreadPool pool_{1};
  Team team_{pool_, 1};
  Random random_;
  std::normal_distribution<double> normal_;
  LowRank truth_;
};

}  // namespace

Factors Generate(const Recipe& recipe, ArraySink& sink) {
  const Geometry geometry = GeometryOf(recipe);
  CheckNumbers(recipe, geometry);
  MakeBlasSerial();
  return Generator(recipe, geometry, sink).Run();
}

}  // namespace lowrank
