// Graph-splitting ADMM (Parikh and Boyd) for the convex subproblems of the prox-linear method:
//
//   minimise over d and s   loss(J d + s - residual) + sum of step_terms(d) + sparse_term(s),
//
// where s is zero unless it has a term. Each function is given by its proximal map.
#pragma once

#include <functional>
#include <vector>

#include "solvers/methods/shared/linearisation.h"

namespace lowrank {

// Replaces v by the minimiser over w of weight f(w) + |w - v|^2 / 2.
template <typename T>
using Prox = std::function<void(T& v, double weight)>;

struct Subproblem {
  Prox<Vector> loss;
  std::vector<Prox<Matrix>> step_terms;
  Prox<Vector> sparse_term = {};
  Vector sparse_start = {};
  double loss_weight = 1;  // to begin with: the size of the residuals that the step should remove
  double curvature = 1;    // a typical small eigenvalue of J^T J
};

struct AdmmLimits {
  double tolerance = 0;  // on the primal and dual residuals, each relative to its own variable
  int max_iterations = 0;
};

struct AdmmResult {
  Matrix step;
  Vector misfit;  // J d + s - residual
  int iterations = 0;
};

AdmmResult SolveByAdmm(Linearisation& fit, const Subproblem& problem, const AdmmLimits& limits);

}  // namespace lowrank
