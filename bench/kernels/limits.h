// What one core of this machine can do, measured once, to hold each kernel against.
#pragma once

#include <benchmark/benchmark.h>

namespace lowrank::bench {

// Adds the counters "of_bandwidth" and "of_peak": the shares of the rate of reading main memory and of the
// peak arithmetic in single precision that one iteration's bytes and operations amount to. A double operation
// counts as two. Data in cache can exceed the memory's rate.
void ReportAgainstLimits(benchmark::State& state, double bytes, double operations);

}  // namespace lowrank::bench
