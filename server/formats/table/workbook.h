// The parts of a workbook that its sheets refer to.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "server/formats/table/xlsx.h"

namespace lowrank::formats {

struct Workbook {
  struct Sheet {
    std::string name;
    std::string part;
    bool hidden = false;
  };

  std::vector<Sheet> sheets;
  std::vector<std::string> strings;
  std::vector<bool> date_styles;
  bool dates_from_1904 = false;
};

Workbook ReadWorkbook(const PartOpener& open, const Context& context);

// Undoes the escape _x000D_, by which a workbook holds control characters.
std::string UnescapeCell(std::string_view text);

// The whole number that `text` is, or -1.
std::int64_t ToIndex(std::string_view text);

}  // namespace lowrank::formats
