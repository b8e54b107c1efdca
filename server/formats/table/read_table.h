#pragma once

#include "server/formats/io/source.h"
#include "server/formats/store/assemble.h"
#include "server/formats/text/records.h"

namespace lowrank::formats {

// Reads a long or wide table into the store. `report` has the format, and for a spreadsheet the sheet.
Origin ReadTable(const Opener& open, const Dialect& dialect, const ReadOptions& options, ReadReport report,
                 ArrayStore& store);

}  // namespace lowrank::formats
