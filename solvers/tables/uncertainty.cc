#include "solvers/tables/uncertainty.h"

#include <algorithm>
#include <cmath>
#include <string>

#include "lowrank/error.h"
#include "solvers/core/text.h"

namespace lowrank::tables {
namespace {

// Raised only if an array changes its meaning. Arrays that a reader does not know are ignored.
constexpr double kVersion = 1;

void StoreSpreads(const Spreads& spreads, const std::string& side, TableModel& model) {
  const auto put = [&](const char* name, const Vector& values) {
    model.arrays[side + name].assign(values.data(), values.data() + values.size());
  };
  put("_noise", spreads.noise);
  put("_doubt", spreads.doubt);
  put("_reach", spreads.reach);
}

Vector Array(const TableModel& model, const std::string& name, Index size) {
  const auto found = model.arrays.find(name);
  if (found == model.arrays.end() || std::ssize(found->second) != size ||
      !std::ranges::all_of(found->second, [](double value) { return std::isfinite(value) && value >= 0; })) {
    throw InputError("model", Text("The stored model's array ", name, " is missing or damaged."));
  }
  return Eigen::Map<const Vector>(found->second.data(), size);
}

Spreads LoadSpreads(const TableModel& model, const std::string& side, Index size) {
  return {Array(model, side + "_noise", size), Array(model, side + "_doubt", size),
          Array(model, side + "_reach", size)};
}

}  // namespace

void Store(const Uncertainty& uncertainty, TableModel& model) {
  model.arrays["version"] = {kVersion};
  model.arrays["unit"] = {uncertainty.unit};
  model.arrays["scaled_columns"] = {uncertainty.scaled_columns ? 1.0 : 0.0};
  StoreSpreads(uncertainty.rows, "row", model);
  StoreSpreads(uncertainty.cols, "column", model);
}

Uncertainty Load(const TableModel& model, Index rows, Index cols) {
  if (const double version = Array(model, "version", 1)(0); version > kVersion) {
    throw InputError("model", Text("The model was stored in version ", version,
                                   " of its format, and this release reads up to version ", kVersion, "."));
  }
  const double unit = Array(model, "unit", 1)(0);
  if (unit == 0) throw InputError("model", "The stored model's array unit is missing or damaged.");
  return {.unit = unit,
          .rows = LoadSpreads(model, "row", rows),
          .cols = LoadSpreads(model, "column", cols),
          .scaled_columns = Array(model, "scaled_columns", 1)(0) != 0};
}

}  // namespace lowrank::tables
