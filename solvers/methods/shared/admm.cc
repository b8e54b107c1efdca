#include "solvers/methods/shared/admm.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "solvers/core/totals.h"

namespace lowrank {
namespace {

constexpr double kOverRelaxation = 1.6;

// The terms on the step are weak beside the loss, so their copies are tied this much more loosely.
constexpr double kLooseness = 0.1;

// One function's copy of a variable, with the scaled multiplier that ties it to the graph.
template <typename T>
struct Copy {
  T proximal, target, dual;

  void Propose(const Prox<T>& prox, const T& on_graph, double weight) {
    if (dual.size() == 0) dual.setZero(on_graph.rows(), on_graph.cols());
    proximal = on_graph - dual;
    prox(proximal, weight);
    target = kOverRelaxation * proximal + (1 - kOverRelaxation) * on_graph + dual;
  }

  void Settle(const T& on_graph) { dual = target - on_graph; }
};

class Admm {
 public:
  Admm(Linearisation& fit, const Subproblem& problem)
      : fit_(fit),
        op_(fit.op()),
        problem_(problem),
        has_sparse_(problem.sparse_term != nullptr),
        stiffness_(kLooseness * problem.curvature),
        weight_(problem.loss_weight),
        step_(Matrix::Zero(fit.point().rows(), fit.point().cols())),
        image_(Vector::Zero(op_.size())),
        sparse_(has_sparse_ ? problem.sparse_start : image_),
        misfit_(sparse_ - fit.residual()),
        step_copies_(problem.step_terms.size()) {
    const double damping = Pull() * static_cast<double>(step_copies_.size());
    fit_.jacobian().SetNormal(nullptr, Vector::Constant(step_.cols(), damping));
  }

  AdmmResult Run(const AdmmLimits& limits) {
    constexpr int kBalanceEvery = 5;
    int done = 0;
    while (done < limits.max_iterations) {
      op_.context().team.Poll();
      const auto [primal, dual] = Sweep();
      ++done;
      if (std::max(primal, dual) <= limits.tolerance) break;
      if (done % kBalanceEvery == 0) Balance(primal, dual);
    }
    return {std::move(step_), std::move(misfit_), done};
  }

 private:
  // How strongly each copy of the step draws it in the projection. Half of a gap goes to the sparse part.
  [[nodiscard]] double Pull() const { return has_sparse_ ? 2 * stiffness_ : stiffness_; }

  // Returns the relative primal and dual residuals.
  std::pair<double, double> Sweep() {
    misfit_copy_.Propose(problem_.loss, misfit_, weight_);
    if (has_sparse_) sparse_copy_.Propose(problem_.sparse_term, sparse_, weight_);
    for (std::size_t i = 0; i < step_copies_.size(); ++i) {
      step_copies_[i].Propose(problem_.step_terms[i], step_, weight_ / stiffness_);
    }
    const Matrix previous_step = step_;
    const Vector previous_misfit = misfit_;
    ProjectOntoGraph();

    misfit_copy_.Settle(misfit_);
    double primal = Squares(misfit_copy_.proximal - misfit_);
    double dual = Squares(misfit_ - previous_misfit);
    if (has_sparse_) {
      sparse_copy_.Settle(sparse_);
      primal += Squares(sparse_copy_.proximal - sparse_);
    }
    for (Copy<Matrix>& copy : step_copies_) {
      copy.Settle(step_);
      primal += stiffness_ * (copy.proximal - step_).squaredNorm();
      dual += stiffness_ * (step_ - previous_step).squaredNorm();
    }
    constexpr double kLeast = std::numeric_limits<double>::min();
    return {std::sqrt(primal / (Squares(image_) + kLeast)),
            std::sqrt(dual / (Squares(misfit_copy_.dual) + kLeast))};
  }

  // A loose solve is enough: it begins at the last projection, so its error falls as the iterates settle.
  void ProjectOntoGraph() {
    constexpr CgLimits kLimits{.tolerance = 0.2, .max_iterations = 20};
    if (has_sparse_) sparse_ = sparse_copy_.target;
    const Vector wanted = fit_.residual() + misfit_copy_.target - sparse_;
    Matrix rhs = fit_.Backward(wanted - image_);
    for (const Copy<Matrix>& copy : step_copies_) rhs += Pull() * (copy.target - step_);
    Matrix change;
    fit_.jacobian().SolveNormal(rhs, kLimits, change);
    step_ += change;
    fit_.jacobian().Forward(step_, image_);
    if (has_sparse_) sparse_ += (wanted - image_) / 2;
    misfit_ = image_ + sparse_ - fit_.residual();
  }

  // Keeps the two residuals alike. Every penalty scales together, so the projection is unchanged.
  void Balance(double primal, double dual) {
    constexpr double kImbalance = 3;
    const double factor = primal > kImbalance * dual ? 0.5 : (dual > kImbalance * primal ? 2 : 1);
    weight_ *= factor;
    misfit_copy_.dual *= factor;
    sparse_copy_.dual *= factor;
    for (Copy<Matrix>& copy : step_copies_) copy.dual *= factor;
  }

  [[nodiscard]] double Squares(const Vector& values) const { return Dot(op_, values, values); }

  Linearisation& fit_;
  Operator& op_;
  const Subproblem& problem_;
  const bool has_sparse_;
  const double stiffness_;  // the penalty on copies of the step, over that on copies of measurements
  double weight_;           // one over the latter
  // The point on the graph: d, J d, s, and J d + s - residual.
  Matrix step_;
  Vector image_, sparse_, misfit_;
  Copy<Vector> misfit_copy_, sparse_copy_;
  std::vector<Copy<Matrix>> step_copies_;
};

}  // namespace

AdmmResult SolveByAdmm(Linearisation& fit, const Subproblem& problem, const AdmmLimits& limits) {
  return Admm(fit, problem).Run(limits);
}

}  // namespace lowrank
