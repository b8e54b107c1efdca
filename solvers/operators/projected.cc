#include "solvers/operators/projected.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace lowrank {
namespace {

// The derivatives of measurements with respect to their projections z. The arrays may be the same.
void Differentiate(const std::vector<Channel>& channels, Index count, Index rank, const double* z,
                   double* slopes) {
  const Index numbers = rank * std::ssize(channels);
  for (Index c = 0; c < std::ssize(channels); ++c) {
    const auto [partner, factor] = channels[c];
    if (partner < c) continue;
    for (Index j = 0; j < rank; ++j) {
      for (Index at = j; at < count * numbers; at += numbers) {
        const double own = z[at + c * rank];
        slopes[at + c * rank] = factor * z[at + partner * rank];
        slopes[at + partner * rank] = factor * own;
      }
    }
  }
}

// out = each row of `slopes` times its value.
void ScaleRows(Index count, Index numbers, const double* values, const double* slopes, double* out) {
  for (Index i = 0; i < count; ++i) {
    for (Index at = i * numbers; at < (i + 1) * numbers; ++at) out[at] = values[i] * slopes[at];
  }
}

// Keeps the slopes at the point, so a product with J or with N is one sweep.
class ProjectedJacobian final : public Jacobian {
 public:
  explicit ProjectedJacobian(ProjectedOperator& op) : Jacobian(op), op_(op) {}

  void Forward(const Matrix& step, Vector& out) override {
    Project();
    out.resize(op_.size());
    op_.Sweep({rank(), &step, [&](Range range, const double* z) {
                 for (Index i = range.begin; i < range.end; ++i, z += numbers()) out(i) = Change(i, z);
               }});
  }

  void Backward(const Vector& values, Matrix& out) override { Spread(values, /*rough=*/false, out); }
  void RoughBackward(const Vector& values, Matrix& out) override { Spread(values, current_, out); }

  void Evaluate(const Vector& scales, Vector& out) override {
    Project();
    out.resize(op_.size());
    const std::vector<Channel>& channels = op_.channels();
    Team& team = op_.context().team;
    team.ForRanges(team.PartsFor(static_cast<double>(op_.size() * numbers())), op_.size(), [&](Range range) {
      auto piece = out.segment(range.begin, range.size());
      piece.setZero();
      for (Index c = 0; c < std::ssize(channels); ++c) {
        for (Index j = 0; j < rank(); ++j) {
          const double scale = scales(j) / (2 * channels[c].factor);
          const double* const own = Slopes(range.begin) + c * rank() + j;
          const double* const partner = Slopes(range.begin) + channels[c].partner * rank() + j;
          for (Index i = 0; i < range.size(); ++i) {
            piece(i) += scale * own[i * numbers()] * partner[i * numbers()];
          }
        }
      }
    });
  }

  void ApplyNormal(const Matrix& step, Matrix& out) override { Normal(step, /*rough=*/false, out); }
  void RoughNormal(const Matrix& step, Matrix& out) override { Normal(step, /*rough=*/true, out); }

 private:
  void OnMove() override {
    current_ = false;
    numbers_ = rank() * std::ssize(op_.channels());
    slopes_.Resize(op_.size() * numbers_);
  }

  [[nodiscard]] Index rank() const { return point().cols(); }
  [[nodiscard]] Index numbers() const { return numbers_; }
  [[nodiscard]] double* Slopes(Index i) { return slopes_.data() + i * numbers(); }
  [[nodiscard]] double Change(Index i, const double* z) {
    return std::inner_product(z, z + numbers(), Slopes(i), 0.0);
  }

  void Keep(Range range, const double* z) {
    Differentiate(op_.channels(), range.size(), rank(), z, Slopes(range.begin));
  }

  void Project() {
    if (!current_) op_.Sweep({rank(), &point(), [this](Range range, const double* z) { Keep(range, z); }});
    current_ = true;
  }

  void Spread(const Vector& values, bool rough, Matrix& out) {
    op_.Sweep({rank(), current_ ? nullptr : &point(),
               [&](Range range, double* z) {
                 if (!current_) Keep(range, z);
                 ScaleRows(range.size(), numbers(), &values(range.begin), Slopes(range.begin), z);
               },
               &out, rough});
    current_ = true;
  }

  void Normal(const Matrix& step, bool rough, Matrix& out) {
    Project();
    op_.Sweep({rank(), &step,
               [this](Range range, double* z) {
                 for (Index i = range.begin; i < range.end; ++i, z += numbers()) {
                   const double change = weights() != nullptr ? (*weights())(i)*Change(i, z) : Change(i, z);
                   ScaleRows(1, numbers(), &change, Slopes(i), z);
                 }
               },
               &out, rough});
    if (!damping().isZero(0)) out += step * damping().asDiagonal();
  }

  ProjectedOperator& op_;
  kernels::Buffer<double> slopes_;
  Index numbers_ = 0;  // for each measurement
  bool current_ = false;
};

}  // namespace

void ProjectedOperator::Apply(const MatrixView& left, const MatrixView& right, Vector& out) {
  out.setZero(size());
  const Index rank = left.cols();
  if (rank == 0) return;
  // In a psd geometry the two factors go through the same projections, side by side unless they are one.
  const bool beside = geometry().psd && left.data() != right.data();
  const Index width = beside ? 2 * rank : rank;
  Matrix in(geometry().stacked_rows(), width);
  in.topLeftCorner(left.rows(), rank) = left;
  in.bottomRightCorner(right.rows(), rank) = right;
  Sweep({width, &in, [&](Range range, const double* z) {
           for (Index i = range.begin; i < range.end; ++i, z += width * std::ssize(channels_)) {
             for (Index c = 0; c < std::ssize(channels_); ++c) {
               const double* const own = z + c * width;
               const double* const partner = z + channels_[c].partner * width + (width - rank);
               out(i) += channels_[c].factor / 2 * std::inner_product(own, own + rank, partner, 0.0);
             }
           }
         }});
}

std::unique_ptr<Jacobian> ProjectedOperator::NewJacobian() {
  return std::make_unique<ProjectedJacobian>(*this);
}

LinearMap ProjectedOperator::AdjointMap(const Vector& values, bool rough) {
  const Geometry& shape = geometry();
  if (shape.psd) {
    const auto times = [this, &values, rough](const MatrixView& block) {
      return Spread(values, block / 2, rough);
    };
    return {shape.rows, shape.cols, times, times};
  }
  return {shape.rows, shape.cols,
          [this, &values, &shape, rough](const MatrixView& block) -> Matrix {
            const Matrix zero = Matrix::Zero(shape.rows, block.cols());
            return Spread(values, shape.Stack(zero, block), rough).topRows(shape.rows);
          },
          [this, &values, &shape, rough](const MatrixView& block) -> Matrix {
            const Matrix zero = Matrix::Zero(shape.cols, block.cols());
            return Spread(values, shape.Stack(block, zero), rough).bottomRows(shape.cols);
          }};
}

Matrix ProjectedOperator::Spread(const Vector& values, const Matrix& stacked, bool rough) {
  const Index rank = stacked.cols();
  Matrix out(stacked.rows(), rank);
  if (rank == 0) return out;
  Sweep({rank, &stacked,
         [&](Range range, double* z) {
           Differentiate(channels_, range.size(), rank, z, z);
           ScaleRows(range.size(), rank * std::ssize(channels_), &values(range.begin), z, z);
         },
         &out, rough});
  return out;
}

}  // namespace lowrank
