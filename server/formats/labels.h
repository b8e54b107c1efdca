#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

namespace lowrank::formats {

// The names of a matrix's rows and columns, in UTF-8. An axis with none goes by numbers.
struct Labels {
  std::vector<std::string> rows;
  std::vector<std::string> cols;
  int first_number = 0;  // 1 for Matrix Market

  [[nodiscard]] std::string Row(std::int64_t index) const;
  [[nodiscard]] std::string Col(std::int64_t index) const;
};

inline constexpr std::int64_t kUnknownLabel = -1;

// Finds rows and columns by what the user calls them. `labels` must outlive it.
class LabelIndex {
 public:
  LabelIndex(const Labels& labels, std::int64_t rows, std::int64_t cols);

  // The index from 0, or kUnknownLabel.
  [[nodiscard]] std::int64_t Row(std::string_view label) const { return Find(rows_, label); }
  [[nodiscard]] std::int64_t Col(std::string_view label) const { return Find(cols_, label); }

 private:
  struct Axis {
    std::int64_t size = 0;
    std::unordered_map<std::string_view, std::int64_t> index;
  };

  [[nodiscard]] std::int64_t Find(const Axis& axis, std::string_view label) const;

  Axis rows_;
  Axis cols_;
  int first_number_;
};

}  // namespace lowrank::formats
