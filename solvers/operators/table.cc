#include "solvers/operators/table.h"

#include <array>
#include <cstdint>
#include <limits>
#include <variant>

#include "lowrank/error.h"
#include "solvers/core/text.h"
#include "solvers/operators/entries.h"
#include "solvers/operators/entries_input.h"

namespace lowrank {
namespace {

// Calls `action` on measurements of a model that has an operator.
template <typename Action>
auto Visit(const Measurements& measurements, const Action& action) {
  if (const auto* entries = std::get_if<Entries>(&measurements)) return action(*entries);
  if (const auto* dense = std::get_if<DenseEntries>(&measurements)) return action(*dense);
  throw InputError("measurements", "Only entries of a matrix are supported as measurements.");
}

}  // namespace

std::string_view ModelName(Model model) {
  constexpr std::array<std::string_view, 5> kNames = {"entries", "sensing", "quadratic", "bilinear",
                                                      "diffraction"};
  return kNames.at(static_cast<std::size_t>(model));
}

void CheckDimensions(const Dimensions& dimensions) {
  constexpr std::int64_t kMost = std::numeric_limits<std::int32_t>::max();
  if (dimensions.count < 1) throw InputError("data", "There is no data: not one value was measured.");
  if (dimensions.rows < 1 || dimensions.cols < 1 || dimensions.rows > kMost || dimensions.cols > kMost) {
    throw InputError("shape", Text("The shape is ", dimensions.rows, " x ", dimensions.cols,
                                   ", but each side must be from 1 to ", kMost, "."));
  }
}

Dimensions DimensionsOf(const Measurements& measurements) {
  return Visit(measurements, [](const auto& model) { return Measure(model); });
}

void Validate(const Measurements& measurements) {
  CheckDimensions(DimensionsOf(measurements));
  Visit(measurements, [](const auto& model) { Check(model); });
}

Problem MakeProblem(const Measurements& measurements, const Settings& /*settings*/, Context& context) {
  Problem problem = Visit(measurements, [&](const auto& model) { return Pose(model, context); });
  problem.Normalise();
  return problem;
}

double OperatorMemory(const Dimensions& dimensions, double rank) { return EntriesMemory(dimensions, rank); }

}  // namespace lowrank
