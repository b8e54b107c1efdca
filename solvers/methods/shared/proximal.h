// Proximal maps: each replaces v by the minimiser over w of f(w) + |w - v|^2 / 2.
#pragma once

#include "solvers/core/problem.h"

namespace lowrank {

// f = weight |w|_1.
void ShrinkEntries(Vector& v, double weight);

// For f = weight |w|_2: the factor that multiplies v, whose norm is given.
double NormShrinkage(double norm, double weight);

// f = weight (sum of the rows' norms)^2 / 2.
void ShrinkRows(Matrix& v, double weight);

// For values of an entries problem: each column's l1 norm.
Vector ColumnMagnitudes(const Problem& problem, const Vector& v);

// f = 0 where each column's l1 norm is within its bound, and infinity elsewhere.
void ProjectColumns(const Problem& problem, const Vector& bounds, Vector& v);

}  // namespace lowrank
