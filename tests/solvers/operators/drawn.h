// A generated problem, held in memory.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "lowrank/generate.h"

namespace lowrank {

class Drawn final : private ArraySink {
 public:
  explicit Drawn(const Recipe& recipe) : recipe_(recipe) { truth = Generate(recipe, *this); }

  // Views of the arrays as they now are.
  [[nodiscard]] Measurements measurements() const;
  // y, data or M.
  [[nodiscard]] std::vector<double>& values();
  // |found - truth| / |truth|.
  [[nodiscard]] double Error(const Factors& found) const;

  Factors truth;
  std::map<std::string, std::vector<std::int64_t>> shapes;
  std::map<std::string, std::vector<double>> reals;
  std::map<std::string, std::vector<std::int32_t>> indices;

 private:
  void Begin(const std::string& name, ElementType type, const std::vector<std::int64_t>& shape) override;
  void Append(std::span<const std::byte> bytes) override;

  Recipe recipe_;
  std::string name_;
  ElementType type_ = ElementType::kFloat64;
};

// |a - b| / |b|.
double RelativeDistance(const Factors& a, const Factors& b);

}  // namespace lowrank
