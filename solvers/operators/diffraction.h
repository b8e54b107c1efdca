// Coded diffraction: the intensities of an image's Fourier transform through each of several masks.
#pragma once

#include "lowrank/measurements.h"
#include "solvers/core/problem.h"

namespace lowrank {

// The problem, not yet normalised. Throws InputError as Check does.
Problem Pose(const Diffraction& diffraction, Context& context);

double DiffractionMemory(const Dimensions& dimensions, double rank);

}  // namespace lowrank
