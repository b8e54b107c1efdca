#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "lowrank/factors.h"

namespace lowrank {

using Figures = std::map<std::string, double, std::less<>>;

// The state after one iteration. Every number is finite, and in the units of the data.
struct Progress {
  int iteration = 0;             // from 1
  double seconds = 0;            // since the solve began
  double passes = 0;             // sweeps over the measurements so far
  double objective = 0;          // the loss: half the sum of squared residuals for l2
  double relative_residual = 0;  // |y - A(X)| / |y|
  double gradient_norm = 0;      // where the step began
  double relative_step = 0;      // |X - previous X| / |X|
  int inner_iterations = 0;
  std::vector<double> singular_values;  // as many as the current rank
  Figures figures;                      // the method's own, such as "smoothing"
};

// Why the iteration stopped. Convergence does not claim that the true matrix was recovered.
enum class Termination : std::uint8_t {
  kResidualTolerance,
  kStepTolerance,
  kStationary,  // the method's own test: no further step improves its objective
  kIterationLimit,
  kTimeLimit,
  kCancelled,
  kStalled,
  kDiverged,
};

// A reason to doubt the result. Rows and columns are listed apart so that a caller can name them by label.
struct Warning {
  std::string code;     // stable, such as "EMPTY_ROWS"
  std::string message;  // a sentence in plain words
  std::vector<std::int64_t> rows = {};
  std::vector<std::int64_t> cols = {};
};

// Measurements that a robust loss set aside. For robust PCA this is the sparse part.
struct Outliers {
  std::vector<std::int64_t> index;  // into the array of measured values as given (flattened), rising
  std::vector<double> excess;       // measured minus fitted
};

// The statistical model chosen for a noisy table, with what prediction needs beyond the factors.
struct TableModel {
  std::string kind;
  std::optional<double> held_out_rmse;
  std::optional<double> column_means_rmse;                         // of plain column means, on the same cells
  std::map<std::string, std::vector<double>, std::less<>> arrays;  // to be stored and handed back unchanged
};

struct Solution {
  Factors factors;  // finite; the best iterate if the method did not converge
  Termination termination = Termination::kIterationLimit;
  std::string termination_detail;  // the measured value beside its threshold
  std::string explanation;         // what the method chose, and why
  int iterations = 0;
  double passes = 0;
  double seconds = 0;  // from measurements in memory to finished factors
  double objective = 0;
  double relative_residual = 0;
  std::vector<Warning> warnings;
  std::optional<Outliers> outliers;
  std::optional<TableModel> model;
};

// All that a solve needs to carry on after an interruption, given the same measurements and settings.
struct Checkpoint {
  Factors factors;
  int iteration = 0;
  double seconds = 0;
  double passes = 0;
  Figures state;  // private to the method
};

}  // namespace lowrank
