// Sums and quantiles over all the measurements, given a value for each of this shard's.
#pragma once

#include <functional>
#include <span>

#include "solvers/core/problem.h"

namespace lowrank {

struct SparseLines;

// Adds up what `task` returns for ranges that cover the measurements. The calls run in parallel.
double SumOver(const Operator& op, const std::function<double(Range)>& task);

double Sum(const Operator& op, const Vector& values);
double Mean(const Operator& op, const Vector& values);
double Dot(const Operator& op, const Vector& a, const Vector& b);
double Norm(const Operator& op, const Vector& values);
double SumOfMagnitudes(const Operator& op, const Vector& values);

// Of the n magnitudes |values| in rising order, number ceil(level n), counted from 1. Exact, and found from
// counts alone, so the same however the measurements are sharded.
double Quantile(const Operator& op, const Vector& values, double level);
inline double Median(const Operator& op, const Vector& values) { return Quantile(op, values, 0.5); }

// The number of entries in each line.
Vector LineCounts(Shards& shards, const SparseLines& lines);

// Which of a line's n magnitudes to find: number ceil(level (n + spare)), or the last.
struct LineLevel {
  double level = 0.5;
  Index spare = 0;
  bool exact =
      true;  // otherwise within a fifth, in far fewer sweeps, unless it is far below the quantile of all
};

// The same for each stacked row of an entries problem: the rows and then the columns, which in a psd geometry
// are one. Zero for an empty line.
Vector LineQuantiles(const Problem& problem, const Vector& values, const LineLevel& which);

// For each measurement, the larger of its row's and its column's quantile. For any model but entries, the
// quantile of all.
Vector LocalQuantiles(const Problem& problem, const Vector& values, const LineLevel& which);

}  // namespace lowrank
