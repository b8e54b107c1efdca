// Each target puts its input through the readers and writers. It may be refused, with a clean message; any
// other exception, or a dataset that is not sound, is a fault.
#pragma once

#include <array>
#include <string_view>

namespace lowrank::formats {

// A line of option letters, then a table, which also serves as a file of pairs.
void FuzzTable(std::string_view input);

void FuzzMatrixMarket(std::string_view input);

// In these two, "\n@@NAME\n" starts a member of a zip archive, so that mutations get past the checksums.
// An input with no such line is a file by itself.
void FuzzArrays(std::string_view input);
void FuzzWorkbook(std::string_view input);

struct FuzzTarget {
  std::string_view name;
  void (*run)(std::string_view);
};

inline constexpr std::array<FuzzTarget, 4> kFuzzTargets = {{
    {"table", FuzzTable},
    {"matrix_market", FuzzMatrixMarket},
    {"arrays", FuzzArrays},
    {"workbook", FuzzWorkbook},
}};

}  // namespace lowrank::formats
