#include "tests/solvers/operators/drawn.h"

#include <cstring>

#include "solvers/core/geometry.h"

namespace lowrank {
namespace {

template <typename T>
void AppendTo(std::vector<T>& array, std::span<const std::byte> bytes) {
  const std::size_t before = array.size();
  array.resize(before + bytes.size() / sizeof(T));
  std::memcpy(array.data() + before, bytes.data(), bytes.size());
}

}  // namespace

void Drawn::Begin(const std::string& name, ElementType type, const std::vector<std::int64_t>& shape) {
  name_ = name;
  type_ = type;
  shapes[name] = shape;
}

void Drawn::Append(std::span<const std::byte> bytes) {
  if (type_ == ElementType::kInt32) AppendTo(indices[name_], bytes);
  if (type_ == ElementType::kFloat64 || type_ == ElementType::kComplex128) AppendTo(reals[name_], bytes);
}

Measurements Drawn::measurements() const {
  const auto array = [this](const char* name) {
    return reals.contains(name) ? std::span(reals.at(name)) : std::span<const double>();
  };
  switch (recipe_.model) {
    case Model::kSensing:
      return Sensing{truth.rows, truth.cols, array("A"), array("y")};
    case Model::kQuadratic:
      return Quadratic{truth.rows, truth.complex, array("P"), array("P_minus"), array("y")};
    case Model::kBilinear:
      return Bilinear{truth.rows, truth.cols, array("P"), array("Q"), array("y")};
    case Model::kDiffraction:
      return Diffraction{recipe_.rows, truth.rows / recipe_.rows, array("masks"), array("y")};
    default:
      if (reals.contains("M")) return DenseEntries{truth.rows, truth.cols, array("M")};
      return Entries{truth.rows, truth.cols, indices.at("row"), indices.at("col"), array("data")};
  }
}

std::vector<double>& Drawn::values() {
  if (reals.contains("M")) return reals["M"];
  return reals[reals.contains("y") ? "y" : "data"];
}

double Drawn::Error(const Factors& found) const { return RelativeDistance(found, truth); }

double RelativeDistance(const Factors& a, const Factors& b) {
  if (a.rank() == 0) return 1;
  ThreadPool pool(1);
  Team team(pool, 1);
  const Index parts = b.complex ? 2 : 1;
  const Geometry geometry{parts * b.rows, parts * b.cols, b.complex, b.complex};
  const LowRank second = geometry.Import(team, b, b.s[0]);
  return geometry.Distance(team, geometry.Import(team, a, b.s[0]), second) / second.s.norm();
}

}  // namespace lowrank
