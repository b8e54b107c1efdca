#include "tests/solvers/methods/tiny.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <random>

#include "solvers/core/geometry.h"
#include "solvers/linalg/low_rank.h"
#include "solvers/operators/table.h"

namespace lowrank::tiny {
namespace {

Matrix Gaussian(Index rows, Index cols, Random& random) {
  std::normal_distribution<double> normal;
  Matrix a(rows, cols);
  std::generate_n(a.data(), a.size(), [&] { return normal(random); });
  return a;
}

Geometry GeometryOf(const Spec& spec) {
  const Index parts = spec.complex ? 2 : 1;
  return {spec.rows * parts, spec.cols * parts, spec.psd, spec.complex};
}

Matrix Outer(const Matrix& left, const Matrix& right) { return Product(left, right, Transpose::kSecond); }

// The matrix G with sum(G * X) = p X p^H, for a row p whose complex numbers are pairs.
Matrix Intensity(const Matrix& p, bool complex) {
  if (!complex) return Times(Transposed(p), p);
  const Index size = p.size() / 2;
  Matrix conjugate(2 * size, 1);
  for (Index i = 0; i < size; ++i) {
    conjugate(i) = p(2 * i);
    conjugate(size + i) = -p(2 * i + 1);
  }
  return (Outer(conjugate, conjugate) + Outer(TimesI(conjugate), TimesI(conjugate))) / 2;
}

// The row that takes an image to one frequency of its masked transform.
Matrix FourierRow(const Matrix& mask, Index side, Index frequency) {
  Matrix p(1, mask.size());
  for (Index pixel = 0; pixel < side * side; ++pixel) {
    const Index turns = (pixel / side) * (frequency / side) + (pixel % side) * (frequency % side);
    const std::complex<double> entry =
        std::complex(mask(2 * pixel), mask(2 * pixel + 1)) *
        std::polar(1.0, -2 * std::numbers::pi * static_cast<double>(turns) / static_cast<double>(side));
    p(2 * pixel) = entry.real();
    p(2 * pixel + 1) = entry.imag();
  }
  return p;
}

Index Side(const Spec& spec) { return std::lround(std::sqrt(spec.rows)); }

template <typename Array>
std::span<const double> Span(const Array& array) {
  return {array.data(), array.data() + array.size()};
}

}  // namespace

Instance::Instance(const Spec& wanted) : spec(wanted) {
  spec.complex = spec.complex || spec.model == Model::kDiffraction;
  spec.psd = spec.psd || spec.model == Model::kQuadratic || spec.model == Model::kDiffraction;
  if (spec.psd) spec.cols = spec.rows;
  const Geometry geometry = GeometryOf(spec);
  ThreadPool pool(1);
  Context context(pool, 1, 0);
  Team& team = context.team;
  Random random(7);

  const Matrix factors = Gaussian(geometry.stacked_rows(), spec.rank, random) * std::sqrt(spec.data_scale);
  const Matrix shake = Gaussian(factors.rows(), factors.cols(), random);
  truth = geometry.Balanced(geometry.Decompose(team, factors));
  start = geometry.Balanced(geometry.Decompose(team, factors + 0.1 * factors.norm() / shake.norm() * shake));

  DrawOperator(random);
  y = Apply(Dense(truth));
  const double typical = y.norm() / std::sqrt(spec.count);
  for (Index k = 0; k < spec.count; ++k) {
    const double error = typical * Gaussian(1, 1, random)(0);
    y(k) += spec.noise * error;
    if (random.Uniform() >= spec.outliers) continue;
    y(k) += 5 * error + std::copysign(typical, error);
    corrupted.push_back(k);
  }
  const Problem problem = MakeProblem(measurements(), Cold("auto"), context);
  gain_ = problem.op->gain();
  trace_gain_ = problem.op->trace_gain();
}

void Instance::DrawOperator(Random& random) {
  const Geometry geometry = GeometryOf(spec);
  const Index cells = geometry.rows * geometry.cols;
  if (spec.model == Model::kSensing) {
    a = Gaussian(spec.count, cells, random) * spec.operator_scale;
    return;
  }
  a.setZero(spec.count, cells);
  if (spec.model == Model::kEntries) {
    std::vector<Index> order(cells);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), random);
    std::sort(order.begin(), order.begin() + spec.count);
    for (Index k = 0; k < spec.count; ++k) {
      a(k, order[k]) = 1;
      row.push_back(static_cast<std::int32_t>(order[k] / spec.cols));
      col.push_back(static_cast<std::int32_t>(order[k] % spec.cols));
    }
    return;
  }
  p_ = Gaussian(spec.count, geometry.rows, random) * spec.operator_scale;
  if (spec.model == Model::kBilinear || spec.symmetrized) {
    q_ = Gaussian(spec.count, geometry.cols, random) * spec.operator_scale;
  }
  for (Index k = 0; k < spec.count; ++k) {
    Matrix measure;
    if (spec.model == Model::kBilinear) {
      measure = Times(Transposed(p_.row(k)), q_.row(k));
    } else if (spec.model == Model::kDiffraction) {
      measure = Intensity(FourierRow(p_.row(k / spec.rows), Side(spec), k % spec.rows), /*complex=*/true);
    } else {
      measure = Intensity(p_.row(k), spec.complex);
      if (spec.symmetrized) measure -= Intensity(q_.row(k), spec.complex);
    }
    std::copy_n(measure.data(), cells, &a(k, 0));
  }
}

Measurements Instance::measurements() const {
  if (spec.model == Model::kEntries) return Entries{spec.rows, spec.cols, row, col, Span(y)};
  if (spec.model == Model::kSensing) return Sensing{spec.rows, spec.cols, Span(a), Span(y)};
  if (spec.model == Model::kBilinear) return Bilinear{spec.rows, spec.cols, Span(p_), Span(q_), Span(y)};
  if (spec.model == Model::kQuadratic) return Quadratic{spec.rows, spec.complex, Span(p_), Span(q_), Span(y)};
  return Diffraction{Side(spec), Side(spec), Span(p_).first(2 * spec.count), Span(y)};
}

Vector Instance::Apply(const Matrix& x) const { return Flat(Product(a, Flat(x))); }

Matrix Instance::Adjoint(const Vector& values) const {
  const Geometry geometry = GeometryOf(spec);
  Matrix sum = Shaped(Flat(Product(a, values, Transpose::kFirst)), geometry.rows, geometry.cols);
  if (spec.psd) sum = (sum + Transposed(sum)) / 2;
  // The real form of a complex matrix has twice its squared norm.
  if (spec.complex) sum *= 2;
  return sum;
}

Matrix Instance::Columns(Index rows, Index cols, const std::function<Matrix(const Matrix&)>& embed) const {
  Matrix columns(spec.count, rows * cols);
  for (Index j = 0; j < rows * cols; ++j) {
    Matrix unit = Matrix::Zero(rows, cols);
    unit(j) = 1;
    columns.col(j) = Apply(embed(unit));
  }
  return columns;
}

Matrix Instance::Left(const Matrix& stacked) const { return GeometryOf(spec).Left(stacked); }
Matrix Instance::Right(const Matrix& stacked) const { return GeometryOf(spec).Right(stacked); }

Matrix Instance::Dense(const Matrix& stacked) const {
  Matrix x = Outer(Left(stacked), Right(stacked));
  if (spec.complex) x += Outer(TimesI(stacked), TimesI(stacked));
  return x;
}

Vector Instance::Residual(const Matrix& stacked) const { return y - Apply(Dense(stacked)); }

// A central difference is exact for a quadratic.
Matrix Instance::Derivative(const Matrix& stacked) const {
  return Columns(stacked.rows(), stacked.cols(), [&](const Matrix& unit) -> Matrix {
    return (Dense(stacked + unit) - Dense(stacked - unit)) / 2;
  });
}

Matrix Instance::Pullback(const Matrix& stacked, const Vector& values) const {
  return Shaped(Flat(Product(Derivative(stacked), values, Transpose::kFirst)), stacked.rows(),
                stacked.cols());
}

Settings Instance::Cold(const std::string& solver, Options options, Loss loss) const {
  Settings settings;
  settings.solver = solver;
  settings.rank = spec.rank;
  settings.loss = loss;
  settings.psd = spec.psd;
  settings.threads = 1;
  settings.options = std::move(options);
  return settings;
}

Settings Instance::Near(const std::string& solver, Options options, Loss loss) const {
  Settings settings = Cold(solver, std::move(options), loss);
  settings.start = Export(start);
  return settings;
}

Factors Instance::Export(const Matrix& stacked) const {
  ThreadPool pool(1);
  Team team(pool, 1);
  return GeometryOf(spec).Export(GeometryOf(spec).Decompose(team, stacked), 1);
}

double Instance::Error(const Solution& solution) const {
  return (tiny::Dense(solution.factors) - Dense(truth)).stableNorm() / Dense(truth).stableNorm();
}

testing::AssertionResult Instance::Follows(Settings settings, int iterations,
                                           const std::function<Matrix()>& literal, double tolerance) const {
  settings.max_iterations = iterations;
  settings.tolerance = 0;
  std::vector<Matrix> iterates;
  Execution execution;
  execution.on_progress = [&](const Progress&, const Snapshot& snapshot) {
    iterates.push_back(tiny::Dense(snapshot.factors()));
  };
  const Solution solution = Solve(measurements(), settings, execution);
  if (std::ssize(iterates) != iterations) return testing::AssertionFailure() << solution.termination_detail;
  for (int i = 0; i < iterations; ++i) {
    const Matrix expected = literal();
    if (const double gap = (iterates[i] - expected).norm();
        std::isnan(gap) || gap > tolerance * expected.norm()) {
      return testing::AssertionFailure() << "iterate " << i + 1 << " is off by " << gap / expected.norm();
    }
  }
  if ((iterates.back() - iterates.front()).norm() < 100 * tolerance * iterates.back().norm()) {
    return testing::AssertionFailure() << "the iterates barely move, so their match shows nothing";
  }
  return testing::AssertionSuccess();
}

Matrix Dense(const Factors& factors) {
  const Index parts = factors.complex ? 2 : 1;
  const auto read = [&](const std::vector<double>& flat, Index rows) {
    Matrix factor(rows * parts, factors.rank());
    for (Index k = 0; k < factor.size(); ++k) {
      factor(k / parts / factors.rank() + k % parts * rows, k / parts % factors.rank()) = flat[k];
    }
    return factor;
  };
  const Vector s = Eigen::Map<const Vector>(factors.s.data(), factors.rank());
  const Matrix u = read(factors.u, factors.rows);
  const Matrix v = read(factors.v, factors.cols);
  Matrix x = Dense(LowRank{u, s, v});
  if (factors.complex) x += Dense(LowRank{TimesI(u), s, TimesI(v)});
  return x;
}

Matrix Dense(const LowRank& x) { return Outer(ScaledColumns(x.u, x.s), x.v); }
Matrix Times(const Matrix& a, const Matrix& b) { return Product(a, b); }
Matrix Transposed(const Matrix& a) { return a.transpose(); }
Matrix Identity(Index size) { return Matrix::Identity(size, size); }
Matrix Inverse(const Matrix& a) { return LeastSquares(a, Identity(a.rows())); }

Matrix Complement(const Matrix& basis) {
  return SymmetricEigen(Outer(basis, basis)).vectors.rightCols(basis.rows() - basis.cols());
}

Vector Flat(const Matrix& a) { return Eigen::Map<const Vector>(a.data(), a.size()); }
Matrix Shaped(const Vector& flat, Index rows, Index cols) {
  return Eigen::Map<const Matrix>(flat.data(), rows, cols);
}

LowRank Best(const Matrix& x, Index rank, bool psd) {
  if (!psd) return Truncated(ThinSvd(x), rank);
  const EigenPairs pairs = SymmetricEigen(x);
  return Truncated({pairs.vectors, pairs.values.cwiseMax(0), pairs.vectors}, rank);
}

}  // namespace lowrank::tiny
