#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <string>

#include "server/formats/io/source.h"
#include "server/formats/options.h"
#include "server/formats/text/records.h"

namespace lowrank::formats {

inline constexpr std::int64_t kSheetRows = 1'048'576;
inline constexpr std::int64_t kSheetColumns = 16'384;

// Opens a part of a workbook by its path in the archive, or returns null if there is none.
using PartOpener = std::function<SourcePtr(const std::string&)>;

// Writes the sheet that `options` names, or else the first visible one with numbers, as delimited text with a
// record for each row. Text is quoted, dates are in ISO form, and a formula gives its saved value.
Dialect SheetToText(const PartOpener& open, const ReadOptions& options, const std::filesystem::path& text,
                    const Context& context, ReadReport& report);

}  // namespace lowrank::formats
