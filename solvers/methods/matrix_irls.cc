// MatrixIRLS: Kümmerle and Mayrink Verdun, Algorithms 1 to 4.
//
// An iterate matches every observed entry, and is held as a matrix of the tangent space at the previous
// iterate plus a sparse residual.
#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "solvers/linalg/dense.h"
#include "solvers/linalg/low_rank.h"
#include "solvers/linalg/truncated_svd.h"
#include "solvers/linalg/updated_map.h"
#include "solvers/methods/named.h"
#include "solvers/methods/shared/blocks.h"
#include "solvers/methods/shared/options.h"

namespace lowrank {
namespace {

// The linear system (14) on the tangent space at U diag(s) V^T. The matrix U C V^T + A V^T + U B^T, with A
// orthogonal to U and B to V, has the coordinates A above B above C.
class TangentSystem {
 public:
  // Every singular value of `x` exceeds `smoothing`.
  TangentSystem(Operator& op, Jacobian& jacobian, const LowRank& x, double smoothing)
      : team_(op.context().team), jacobian_(jacobian), x_(x), gain_(op.gain()) {
    const double square = smoothing * smoothing;
    core_damping_ = square / (Product(x.s, x.s, Transpose::kSecond).array() - square);
    side_damping_ = smoothing / (x.s.array() - smoothing);
    jacobian_.MoveToBases(x);
    jacobian_.SetNormal(nullptr, side_damping_);
  }

  // The right-hand side for a correction to U diag(core) V^T, whose residual is given.
  Matrix RightHandSide(const Vector& core, const Vector& residual) {
    jacobian_.Backward(residual, image_);
    Matrix rhs;
    Project(image_, rhs);
    // Near a fixed point the projection cancels nearly everything, and CG cannot remove what it left behind.
    Orthogonalise(rhs);
    Core(rhs).diagonal() -= core_damping_.diagonal().cwiseProduct(core);
    return rhs;
  }

  CgReport Solve(const Matrix& rhs, const CgLimits& limits, Matrix& solution) {
    return ConjugateGradient([this](const Matrix& in, Matrix& out) { Apply(in, out); },
                             [this](const Matrix& in, Matrix& out) { Precondition(in, out); }, rhs, limits,
                             solution);
  }

  // The step (A + U C, B), which the Jacobian maps to the observed entries of the same matrix.
  void ToStep(const Matrix& coordinates, Matrix& step) const {
    step = coordinates.topRows(sides());
    AddProduct(team_, 1, x_.u, coordinates.bottomRows(x_.rank()), step.topRows(x_.u.rows()));
  }

 private:
  [[nodiscard]] Index sides() const { return x_.u.rows() + x_.v.rows(); }
  [[nodiscard]] MatrixSpan Core(Matrix& coordinates) const { return coordinates.bottomRows(x_.rank()); }

  // The adjoint of ToStep.
  void Project(const Matrix& image, Matrix& out) const {
    out.resize(sides() + x_.rank(), x_.rank());
    out.topRows(sides()) = image;
    Core(out) = Orthogonalise(out);
  }

  // Makes A orthogonal to U and B to V. Returns what U^T A was.
  Matrix Orthogonalise(Matrix& coordinates) const {
    const MatrixSpan a = coordinates.topRows(x_.u.rows());
    const MatrixSpan b = coordinates.middleRows(x_.u.rows(), x_.v.rows());
    Matrix inside = InnerProducts(team_, x_.u, a);
    AddProduct(team_, -1, x_.u, inside, a);
    AddProduct(team_, -1, x_.v, InnerProducts(team_, x_.v, b), b);
    return inside;
  }

  // The Jacobian damps C by column as it does A, so that share is exchanged for C's own.
  void Apply(const Matrix& in, Matrix& out) {
    ToStep(in, step_);
    jacobian_.ApplyNormal(step_, image_);
    Project(image_, out);
    const MatrixView core = in.bottomRows(x_.rank());
    Core(out) += core.cwiseProduct(core_damping_) - ScaledColumns(core, side_damping_);
  }

  // By the system's expected value, which is diagonal. Blocks for each row would save few passes, and cost
  // memory in the square of the rank.
  void Precondition(const Matrix& in, Matrix& out) const {
    const Vector inverse = (side_damping_.array() + gain_).inverse();
    out.noalias() = in * inverse.asDiagonal();
    Core(out) = in.bottomRows(x_.rank()).array() / (core_damping_.array() + gain_);
  }

  Team& team_;
  Jacobian& jacobian_;
  const LowRank& x_;
  const double gain_;
  Vector side_damping_;
  Matrix core_damping_;
  Matrix step_, image_;
};

class MatrixIrls final : public Method {
 public:
  explicit MatrixIrls(Task task)
      : problem_(task.problem),
        context_(task.context),
        jacobian_(problem_.op->NewJacobian()),
        rank_(*task.settings.rank),
        most_active_(std::max<Index>(
            rank_, FindOption<std::int64_t>(task.settings, "max_active_rank").value_or(2 * rank_))),
        limits_{Option<double>(task.settings, "cg_tolerance"), Count(task.settings, "cg_iterations")},
        krylov_steps_(Count(task.settings, "krylov_steps")),
        leading_(std::move(task.start).value_or(problem_.geometry().Zero())),
        smoothing_(Saved(task, "smoothing", std::numeric_limits<double>::infinity())) {}

  Iterate Step() override {
    Iterate iterate;
    const bool first = std::isinf(smoothing_);
    const LinearMap next = first ? NearestMatch(leading_) : WeightedLeastSquares(iterate);
    UpdateWeights(next, first);
    iterate.estimate = Truncated(leading_, rank_);
    iterate.residual_norm = problem_.Residual(iterate.estimate, residual_);
    iterate.figures = {{"smoothing", smoothing_ * problem_.scale},
                       {"active_rank", static_cast<double>(ActiveRank())}};
    return iterate;
  }

  [[nodiscard]] Figures State() const override { return {{"smoothing", smoothing_}}; }

 private:
  // Values that tie with the smoothing parameter have its weight anyway, and would divide by zero.
  [[nodiscard]] Index ActiveRank() const {
    constexpr double kMargin = 1 + 1e-8;
    return std::min<Index>((leading_.s.array() > kMargin * smoothing_).count(), most_active_);
  }

  // `x` with its observed entries replaced by the data. From zero, this is the step with unit weights.
  LinearMap NearestMatch(const LowRank& x) {
    problem_.Residual(x, residual_);
    return LowRankPlus(context_.team, ScaledColumns(x.u, x.s), x.v, 1, problem_.op->Adjoint(residual_));
  }

  // Step (5), by Algorithm 2.
  LinearMap WeightedLeastSquares(Iterate& iterate) {
    const LowRank x = Truncated(leading_, ActiveRank());
    if (x.rank() == 0) return NearestMatch(x);
    TangentSystem system(*problem_.op, *jacobian_, x, smoothing_);

    // The tangent part of the previous iterate, were it a fixed point: CG finds only the change.
    const Vector core = x.s.array() - smoothing_ * smoothing_ / x.s.array();
    const Matrix previous = ScaledColumns(x.u, core);
    problem_.Residual(previous, x.v, residual_);
    const Matrix rhs = system.RightHandSide(core, residual_);
    Matrix change;
    Matrix step;
    iterate.gradient_norm = rhs.norm();
    iterate.inner_iterations = system.Solve(rhs, limits_, change).iterations;
    system.ToStep(change, step);

    const Geometry& geometry = problem_.geometry();
    Matrix left = Beside(previous + geometry.Left(step), x.u);
    Matrix right = Beside(x.v, geometry.Right(step));
    problem_.Residual(left, right, residual_);
    return LowRankPlus(context_.team, std::move(left), std::move(right), 1, problem_.op->Adjoint(residual_));
  }

  // Step (6), and every singular triplet above the new smoothing parameter.
  void UpdateWeights(const LinearMap& x, bool first) {
    constexpr int kColdSteps = 6;
    constexpr Index kSpare = 2;
    const Index most = std::min(most_active_ + kSpare, problem_.geometry().max_rank());
    const double before = smoothing_;
    Index count = std::max(ActiveRank(), rank_);
    do {
      count = std::min(count + kSpare, most);
      const KrylovOptions krylov{.tolerance = 0,
                                 .max_steps = first ? kColdSteps : krylov_steps_,
                                 .extra_vectors = 0,
                                 .start = std::move(leading_.v)};
      leading_ = TruncatedSvd(context_.team, x, count, krylov, context_.random);
      smoothing_ = std::min(before, count > rank_ ? leading_.s(rank_) : 0.0);
    } while (ActiveRank() == count && count < most);
  }

  const Problem& problem_;
  Context& context_;
  const std::unique_ptr<Jacobian> jacobian_;
  const Index rank_;
  const Index most_active_;
  const CgLimits limits_;
  const int krylov_steps_;
  LowRank leading_;  // singular triplets of the iterate: the active ones and a few more
  double smoothing_;
  Vector residual_;
};

}  // namespace

MethodEntry MatrixIrlsEntry() {
  return {
      .info = {.name = "matrix-irls",
               .summary =
                   "Reweighted least squares on a smoothed log-determinant, for ill-conditioned completion",
               .source = "Kümmerle and Mayrink Verdun, A Scalable Second Order Method for Ill-Conditioned "
                         "Matrix Completion from Few Samples",
               .models = {Model::kEntries},
               .losses = {Loss::kL2},
               .default_max_iterations = 400,
               .options = {RealOption(
                               "cg_tolerance", 1e-2, 0, 0.5,
                               "The residual at which conjugate gradients stop, relative to that of the "
                               "previous iterate"),
                           CgIterationsOption(), KrylovStepsOption(),
                           CountOption(
                               "max_active_rank", std::nullopt, 1,
                               "The most singular values that the weights follow; twice the rank if unset")}},
      .create = Create<MatrixIrls>};
}

}  // namespace lowrank
