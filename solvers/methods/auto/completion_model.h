// The statistics of a low-rank fit to entries, as if what is left over were noise.
#pragma once

#include "solvers/methods/auto/damped_step.h"

namespace lowrank {

// The variance of one measurement.
double NoiseVariance(const Problem& problem, const Fit& fit);

// The singular value below which a component is no more than the noise would produce.
double NoiseLevel(const Problem& problem, const Fit& fit);

// The mean squared error on unseen entries, by generalised cross-validation.
double PredictionError(const Problem& problem, const Fit& fit);

// The ridge of a Gaussian prior as wide as each component. It vanishes as exact data is fitted.
Vector PriorRidge(const Problem& problem, const Fit& fit);

// Whether a component sits on a few rows or columns. Such a one usually fits an accident of the pattern.
bool IsSpiky(const LowRank& x, Index component);

}  // namespace lowrank
