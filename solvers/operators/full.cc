#include "solvers/operators/full.h"

#include <algorithm>
#include <utility>

#include "solvers/linalg/dense.h"
#include "solvers/linalg/large_vector.h"
#include "solvers/operators/cells.h"

namespace lowrank {
namespace {

constexpr Index kBlockCells = 16384;

class FullJacobian final : public Jacobian {
 public:
  explicit FullJacobian(FullOperator& op)
      : Jacobian(op), op_(op), holes_(op.holes() != nullptr ? op.holes()->NewJacobian() : nullptr) {}

  void Forward(const Matrix& step, Vector& out) override {
    Pair(step);
    op_.Apply(left_, right_, out);
  }

  void Backward(const Vector& values, Matrix& out) override {
    MultiplyPoint([&](Range rows, double* scratch) { return op_.Spread(values, rows, scratch); }, out);
  }

  void ApplyNormal(const Matrix& step, Matrix& out) override {
    weights() != nullptr ? WeightedNormal(step, out) : PlainNormal(step, out);
    out += step * damping().asDiagonal();
  }

 private:
  void OnNormal() override {
    if (holes_ == nullptr || weights() != nullptr) return;
    holes_->MoveTo(point());
    holes_->SetNormal(nullptr, Vector::Zero(point().cols()));
  }

  // Factors of the step's change to the matrix.
  void Pair(const Matrix& step) {
    const Geometry& geometry = op_.geometry();
    left_.resize(geometry.rows, 2 * step.cols());
    right_.resize(geometry.cols, 2 * step.cols());
    left_ << geometry.Left(step), geometry.Left(point());
    right_ << geometry.Right(point()), geometry.Right(step);
  }

  void MultiplyPoint(const FullOperator::Source& source, Matrix& out) {
    const MatrixView left = op_.geometry().Left(point());
    const MatrixView right = op_.geometry().Right(point());
    op_.Multiply(source, &left, &right, out);
  }

  void WeightedNormal(const Matrix& step, Matrix& out) {
    Pair(step);
    const Index cols = op_.geometry().cols;
    MultiplyPoint(
        [&](Range rows, double* scratch) {
          Eigen::Map<Matrix> change(scratch, rows.size(), cols);
          Gemm(1, left_.middleRows(rows.begin, rows.size()), right_, Transpose::kSecond, 0, change);
          const double* const weight = op_.Spread(*weights(), rows, scratch + change.size());
          change.array() *= Eigen::Map<const Matrix>(weight, rows.size(), cols).array();
          return scratch;
        },
        out);
  }

  // Over all cells the system needs only small products of the factors.
  void PlainNormal(const Matrix& step, Matrix& out) {
    Pair(step);
    const Geometry& geometry = op_.geometry();
    Team& team = op_.context().team;
    out = geometry.Stack(Product(team, left_, InnerProducts(team, right_, geometry.Right(point()))),
                         Product(team, right_, InnerProducts(team, left_, geometry.Left(point()))));
    if (holes_ == nullptr) return;
    holes_->ApplyNormal(step, surplus_);
    out -= surplus_;
  }

  FullOperator& op_;
  std::unique_ptr<Jacobian> holes_;
  Matrix left_, right_, surplus_;
};

}  // namespace

FullOperator::FullOperator(Context& context, Index rows, Index cols, std::unique_ptr<EntriesOperator> holes)
    : Operator(context, {.rows = rows, .cols = cols}, rows * cols - (holes ? holes->size() : 0)),
      holes_(std::move(holes)) {}

double FullOperator::gain() const {
  return static_cast<double>(size()) / static_cast<double>(geometry().rows * geometry().cols);
}

Vector FullOperator::Coverage(const Vector* weights) {
  return weights != nullptr || holes_ ? CellCoverage(*this, weights) : Vector();
}

void FullOperator::Apply(const MatrixView& left, const MatrixView& right, Vector& out) {
  ResizeLarge(out, size());
  const Index cols = geometry().cols;
  ForBlocks(left.cols(), {}, [&](Range rows, Part& part) {
    double* const cells = holes_ ? part.block.data() : out.data() + rows.begin * cols;
    Gemm(1, left.middleRows(rows.begin, rows.size()), right, Transpose::kSecond, 0,
         Eigen::Map<Matrix>(cells, rows.size(), cols));
    if (!holes_) return;
    ForRuns(rows,
            [&](Index cell, Index at, Index length) { std::copy_n(cells + cell, length, out.data() + at); });
  });
}

LinearMap FullOperator::Adjoint(const Vector& values) {
  const auto multiply = [this, &values](const MatrixView* left, const MatrixView* right) {
    Matrix out;
    Multiply([&](Range rows, double* scratch) { return Spread(values, rows, scratch); }, left, right, out);
    return out;
  };
  return {geometry().rows, geometry().cols,
          [=](const MatrixView& block) { return multiply(nullptr, &block); },
          [=](const MatrixView& block) { return multiply(&block, nullptr); }};
}

std::unique_ptr<Jacobian> FullOperator::NewJacobian() { return std::make_unique<FullJacobian>(*this); }

void FullOperator::Multiply(const Source& source, const MatrixView* left, const MatrixView* right,
                            Matrix& out) {
  const Index cols = geometry().cols;
  const Index rank = (left != nullptr ? left : right)->cols();
  out.resize((right != nullptr ? geometry().rows : 0) + (left != nullptr ? cols : 0), rank);
  if (rank == 0) return;
  if (right != nullptr) right_.Pack(Matrix(right->transpose()));
  const int parts = ForBlocks(
      rank, [&](Part& part) { part.sums.Clear(left != nullptr ? rank : 0, cols); },
      [&](Range rows, Part& part) {
        kernels::RowProducts<double> products{
            {source(rows, part.block.data()), cols}, rows.size(), cols, rank};
        if (right != nullptr) {
          products.vectors = right_.view();
          products.dots = {out.row(rows.begin).data(), rank};
        }
        if (left != nullptr) {
          products.coefficients = {left->row(rows.begin).data(), left->outerStride()};
          products.sums = part.sums.span();
        }
        kernels::Rows<double>().multiply(products);
      });
  if (left == nullptr) return;
  Matrix sums = Matrix::Zero(rank, cols);
  for (int part = 0; part < parts; ++part) parts_[part].sums.AddTo(sums);
  out.bottomRows(cols) = sums.transpose();
}

const double* FullOperator::Spread(const Vector& values, Range rows, double* scratch) const {
  if (!holes_) return values.data() + rows.begin * geometry().cols;
  std::fill_n(scratch, rows.size() * geometry().cols, 0);
  ForRuns(rows, [&](Index cell, Index at, Index length) {
    std::copy_n(values.data() + at, length, scratch + cell);
  });
  return scratch;
}

int FullOperator::ForBlocks(Index rank, const std::function<void(Part&)>& begin,
                            const std::function<void(Range, Part&)>& task) {
  Team& team = context().team;
  const Index rows = geometry().rows;
  const Index block = std::max<Index>(kBlockCells / geometry().cols / 4 * 4, 4);
  const int parts = static_cast<int>(std::min<Index>(
      team.PartsFor(0.04 * static_cast<double>(size() * (rank + 4))), 2 + rows / (4 * (rank + 8))));
  parts_.resize(std::max<std::size_t>(parts_.size(), parts));
  team.ForRanges(parts, rows, [&](Range range) {
    Part& part = parts_[range.part];
    part.block.Resize(2 * block * geometry().cols);
    if (begin) begin(part);
    for (Index first = range.begin; first < range.end; first += block) {
      team.Poll();
      task({range.part, first, std::min(first + block, range.end)}, part);
    }
  });
  ++context().passes;
  return parts;
}

void FullOperator::ForRuns(Range rows, const std::function<void(Index, Index, Index)>& task) const {
  const SparseLines& holes = holes_->pattern().by_row;
  const Index cols = geometry().cols;
  const Index origin = rows.begin * cols;
  Index next = origin;
  for (Index row = rows.begin; row < rows.end; ++row) {
    for (Index e = holes.start[row]; e < holes.start[row + 1]; ++e) {
      const Index hole = row * cols + holes.index.data()[e];
      task(next - origin, next - e, hole - next);
      next = hole + 1;
    }
  }
  task(next - origin, next - holes.start[rows.end], rows.end * cols - next);
}

}  // namespace lowrank
