// Numbers and holes as people type them.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace lowrank::formats {

// Reads a number whose decimal mark is `decimal`, with any sign, exponent, groups of thousands, currency
// symbol or percent sign. "inf" and whatever overflows give infinity; "nan" is not a number.
std::optional<double> ParseNumber(std::string_view text, char decimal);

// The same with either decimal mark, the point first.
std::optional<double> ParseAnyNumber(std::string_view text);

// The shortest text that reads back as `value`.
void AppendNumber(double value, char decimal, std::string& text);

// A whole number that only survives as text, such as "007" or a 20-digit account number.
bool IsCode(std::string_view text);

// What a cell shows of its file's decimal mark.
enum class Mark : std::uint8_t { kNone, kPoint, kComma, kEither };
Mark MarkOf(std::string_view text);

class MissingValues {
 public:
  // `extra` are the user's own spellings. Those that are numbers match by value.
  explicit MissingValues(std::span<const std::string> extra);

  [[nodiscard]] bool Has(std::string_view text) const;
  [[nodiscard]] bool Has(double value) const {
    if (numbers_.empty()) return false;
    return std::ranges::any_of(numbers_,
                               [=](double x) { return x == value || (std::isnan(x) && std::isnan(value)); });
  }

 private:
  std::vector<std::string> texts_;
  std::vector<double> numbers_;
};

enum class CellKind : std::uint8_t { kNumber, kMissing, kText, kInfinite, kAmbiguous };

class CellReader {
 public:
  // A `decimal` of zero is settled by the first cell that shows one.
  CellReader(char decimal, std::span<const std::string> missing) : decimal_(decimal), missing_(missing) {}

  [[nodiscard]] char decimal() const { return decimal_; }

  CellKind Read(std::string_view text, double& value) {
    if (!ReadShortDecimal(text, value)) return ReadAnyForm(text, value);
    return missing_.Has(value) ? CellKind::kMissing : CellKind::kNumber;
  }

 private:
  // With at most 15 digits, both operands of the division are exact, so the result is correctly rounded.
  bool ReadShortDecimal(std::string_view text, double& value) const {
    static constexpr std::array<double, 16> kPowers = {1,   1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                                       1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
    if (text.empty() || text.size() >= kPowers.size()) return false;
    const bool negative = text[0] == '-';
    text.remove_prefix(negative ? 1 : 0);
    std::int64_t digits = 0;
    std::size_t places = 0;
    for (std::size_t i = 0; i < text.size(); ++i) {
      if (text[i] >= '0' && text[i] <= '9') {
        digits = (10 * digits) + (text[i] - '0');
      } else if (text[i] == decimal_ && decimal_ != 0 && places == 0 && i + 1 < text.size()) {
        places = text.size() - i - 1;
      } else {
        return false;
      }
    }
    value = static_cast<double>(digits) / (negative ? -kPowers[places] : kPowers[places]);
    return !text.empty();
  }

  CellKind ReadAnyForm(std::string_view text, double& value);

  char decimal_;
  MissingValues missing_;
};

}  // namespace lowrank::formats
