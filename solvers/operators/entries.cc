#include "solvers/operators/entries.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <type_traits>
#include <utility>

#include "solvers/operators/entries_input.h"
#include "solvers/operators/entries_normal.h"
#include "solvers/operators/pattern_warnings.h"

namespace lowrank {
namespace {

// CG in single precision reaches this reliably, at twice the speed.
constexpr double kTightestInSingle = 1e-5;

// What to divide by so that a float holds every value.
template <typename Values>
double LargestMagnitude(const Values& values) {
  return std::max(values.size() > 0 ? values.cwiseAbs().maxCoeff() : 0, std::numeric_limits<double>::min());
}

class EntriesJacobian final : public Jacobian {
 public:
  explicit EntriesJacobian(EntriesOperator& op)
      : Jacobian(op), op_(op), single_(op.context(), op.pattern()), double_(op.context(), op.pattern()) {}

  void Forward(const Matrix& step, Vector& out) override {
    const Geometry& geometry = op_.geometry();
    Matrix left(geometry.rows, 2 * step.cols());
    Matrix right(geometry.cols, 2 * step.cols());
    left << geometry.Left(step), geometry.Left(point());
    right << geometry.Right(point()), geometry.Right(step);
    op_.Apply(left, right, out);
  }

  void Backward(const Vector& values, Matrix& out) override { op_.Spread(values, point(), out); }

  void ApplyNormal(const Matrix& step, Matrix& out) override { Ready(double_).Apply(step, out); }
  void Precondition(const Matrix& in, Matrix& out) override { Ready(double_).Precondition(in, out); }

  CgReport SolveNormal(const Matrix& rhs, const CgLimits& limits, Matrix& step) override {
    const double largest = point().cwiseAbs().maxCoeff();
    const bool fits_single = largest > 1e-6 && largest < 1e6;
    if (limits.tolerance >= kTightestInSingle && fits_single) return Ready(single_).Solve(rhs, limits, step);
    return Ready(double_).Solve(rhs, limits, step);
  }

  [[nodiscard]] double tightest_fast_tolerance() const override { return kTightestInSingle; }

 private:
  // A system is packed only if it is used, so a method pays for one precision.
  template <typename T>
  struct Lazy {
    Lazy(Context& context, const SparsePattern& pattern) : normal(context, pattern) {}
    EntriesNormal<T> normal;
    bool current = false;
  };

  template <typename T>
  EntriesNormal<T>& Ready(Lazy<T>& lazy) {
    if (!std::exchange(lazy.current, true)) lazy.normal.Set(point(), weights(), damping());
    return lazy.normal;
  }

  void OnMove() override { OnNormal(); }
  void OnNormal() override { single_.current = double_.current = false; }

  EntriesOperator& op_;
  Lazy<float> single_;
  Lazy<double> double_;
};

template <typename Input>
Problem PoseSorted(const Input& input, Context& context, const SparsePattern*& pattern) {
  Problem problem;
  problem.y.resize(Measure(input).count);
  auto op = std::make_unique<EntriesOperator>(
      context, SortEntries(context.team, input, {problem.y.data(), problem.y.data() + problem.y.size()}));
  pattern = &op->pattern();
  problem.diagnose = [pattern, &context](Index rank) {
    return PatternWarnings(context.shards, *pattern, rank);
  };
  problem.op = std::move(op);
  return problem;
}

}  // namespace

EntriesOperator::EntriesOperator(Context& context, SparsePattern pattern)
    : Operator(context, {.rows = pattern.by_row.lines(), .cols = pattern.by_column.lines()},
               pattern.by_row.entries()),
      pattern_(std::move(pattern)) {}

double EntriesOperator::gain() const {
  return static_cast<double>(size()) / static_cast<double>(geometry().rows * geometry().cols);
}

void EntriesOperator::Apply(const MatrixView& left, const MatrixView& right, Vector& out) {
  Team& team = context().team;
  scratch_.first.Pack(team, left);
  scratch_.second.Pack(team, right);
  out.resize(size());
  const int width = scratch_.first.width();
  pattern_.ForPanels(
      team, PartsForPass(team, pattern_.by_row, width), width * sizeof(double), [](Range /*rows*/) {},
      [&](int /*part*/, const kernels::SparseRows& rows) {
        kernels::Sparse<double>().sample(rows, width, {scratch_.first.row(0), scratch_.second.row(0)},
                                         out.data());
      });
  ++context().passes;
}

LinearMap EntriesOperator::Adjoint(const Vector& values) {
  return {geometry().rows, geometry().cols,
          [this, &values](const MatrixView& block) {
            return Multiply(scratch_, values.data(), 1, block, /*transposed=*/false);
          },
          [this, &values](const MatrixView& block) {
            return Multiply(scratch_, values.data(), 1, block, /*transposed=*/true);
          }};
}

LinearMap EntriesOperator::RoughAdjoint(const Vector& values) {
  struct Single {
    Eigen::VectorXf values;
    Scratch<float> scratch;
  };
  const double scale = LargestMagnitude(values);
  const auto single = std::make_shared<Single>();
  single->values = (values / scale).cast<float>();
  const auto product = [=, this](bool transposed) {
    return [=, this](const MatrixView& block) {
      return Multiply(single->scratch, single->values.data(), scale, block, transposed);
    };
  };
  return {geometry().rows, geometry().cols, product(/*transposed=*/false), product(/*transposed=*/true)};
}

std::unique_ptr<Jacobian> EntriesOperator::NewJacobian() { return std::make_unique<EntriesJacobian>(*this); }

void EntriesOperator::Spread(const Vector& values, const Matrix& stacked, Matrix& out) {
  Team& team = context().team;
  scratch_.first.Pack(team, stacked);
  scratch_.second.Resize(stacked.rows(), stacked.cols());
  scratch_.pass.Run(team, pattern_, scratch_.first.width(), /*arrays=*/2,
                    {scratch_.second.row(0), scratch_.second.row(geometry().rows)},
                    [&](const kernels::SparseRows& rows, kernels::FactorPair<double> sums) {
                      kernels::Sparse<double>().spread(rows, scratch_.first.width(), values.data(),
                                                       scratch_.first.Halves(geometry().rows), sums);
                    });
  ++context().passes;
  scratch_.second.Unpack(team, out);
}

template <typename T>
Matrix EntriesOperator::Multiply(Scratch<T>& scratch, const T* values, double scale, const MatrixView& block,
                                 bool transposed) {
  Team& team = context().team;
  const double size = std::is_same_v<T, float> ? LargestMagnitude(block) : 1;
  scratch.first.Pack(team, block, 1 / size);
  scratch.second.Resize(transposed ? geometry().cols : geometry().rows, block.cols());
  const int width = scratch.first.width();
  kernels::FactorPair<T> out;
  (transposed ? out.right : out.left) = scratch.second.row(0);
  scratch.pass.Run(team, pattern_, width, /*arrays=*/1, out,
                   [&](const kernels::SparseRows& rows, kernels::FactorPair<T> sums) {
                     kernels::Sparse<T>().spread(rows, width, values, scratch.first.Halves(0), sums);
                   });
  ++context().passes;
  Matrix product;
  scratch.second.Unpack(team, product, scale * size);
  return product;
}

Problem Pose(const Entries& entries, Context& context) {
  const SparsePattern* pattern = nullptr;
  Problem problem = PoseSorted(entries, context, pattern);
  problem.source_order = [entries, pattern] {
    std::vector<Index> order(entries.value.size());
    for (Index k = 0; k < std::ssize(order); ++k) order[pattern->Find(entries.row[k], entries.col[k])] = k;
    return order;
  };
  return problem;
}

Problem Pose(const DenseEntries& dense, Context& context) {
  const SparsePattern* pattern = nullptr;
  Problem problem = PoseSorted(dense, context, pattern);
  problem.source_order = [dense] {
    std::vector<Index> order;
    for (Index k = 0; k < std::ssize(dense.value); ++k) {
      if (!std::isnan(dense.value[k])) order.push_back(k);
    }
    return order;
  };
  return problem;
}

double EntriesMemory(const Dimensions& dimensions, double rank) {
  constexpr double kBytesPerEntry = 2 * sizeof(std::int32_t) + 4 * sizeof(double);
  const double block = rank * std::min<double>(rank, kernels::kMostBlockRank) * sizeof(double);
  return kBytesPerEntry * static_cast<double>(dimensions.count) +
         block * static_cast<double>(dimensions.rows + dimensions.cols);
}

}  // namespace lowrank
