// The published algorithms, each in the file of its name.
#pragma once

#include <memory>
#include <utility>

#include "solvers/core/method.h"

namespace lowrank {

MethodEntry RisroEntry();
MethodEntry MatrixIrlsEntry();
MethodEntry SvrgEntry();
MethodEntry PolyakEntry();
MethodEntry SubgradientEntry();
MethodEntry ProxLinearEntry();
MethodEntry GdEntry();
MethodEntry ScaledGdEntry();
MethodEntry AltminEntry();
MethodEntry SvpEntry();
MethodEntry NuclearEntry();
MethodEntry TwfEntry();

// MethodEntry::create for the class T.
template <typename T>
std::unique_ptr<Method> Create(Task task) {  // NOLINT(performance-unnecessary-value-param)
  return std::make_unique<T>(std::move(task));
}

inline std::vector<Model> EveryModel() {
  return {Model::kEntries, Model::kSensing, Model::kQuadratic, Model::kBilinear, Model::kDiffraction};
}

// Methods with a linear rate need many iterations, and improve by less than rounding long before their steps
// are negligible.
constexpr int kLinearRateIterations = 10000;
constexpr int kLinearRatePatience = 500;

// A figure that State() saved, or `fallback` in a solve that is not resumed.
inline double Saved(const Task& task, std::string_view name, double fallback) {
  const auto found = task.state.find(name);
  return found == task.state.end() ? fallback : found->second;
}

inline void DeclareStationary(Iterate& iterate) {
  iterate.verdict = Termination::kStationary;
  iterate.detail = "No step lowers the objective.";
}

}  // namespace lowrank
