// Checks of settings, driven by the method table.
#pragma once

#include <string>

#include "lowrank/factors.h"
#include "lowrank/measurements.h"

namespace lowrank {

struct MethodEntry;

// Throws InputError, listing the solvers, if there is none of this name.
const MethodEntry& FindMethod(const std::string& name);

// Throws InputError, naming `field`, unless the factors are finite and fit the problem.
void CheckFactors(const Dimensions& dimensions, const Factors& factors, const std::string& field);

}  // namespace lowrank
