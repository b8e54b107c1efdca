// Putting text before people. Labels and file names come from anywhere, so all of it passes through
// Printable.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace lowrank::cli {

// Spells out control characters and direction overrides, which a terminal would obey, as escapes.
std::string Printable(const std::string& text);

// The same, but keeping line breaks and tabs.
std::string PrintableLines(const std::string& text);

using Table = std::vector<std::vector<std::string>>;

// Lines of printable cells in aligned columns.
std::string FormatTable(const Table& table);

// A CSV cell for a label, which a spreadsheet will not take for a formula.
std::string CsvText(const std::string& text);

std::string FormatBytes(double bytes);
std::string FormatSeconds(double seconds);
std::string FormatCount(std::int64_t count);  // "1,234,567"

// These write a line to stderr, in place of the status line if there is one.
void PrintNote(const std::string& text);
void PrintWarning(const std::string& text);
void PrintError(const std::string& text);

// Whether stderr is a terminal on which a line can be redrawn.
bool HasStatusLine();

// Redraws the last line of such a terminal. Empty text clears it.
void ShowStatus(const std::string& text);

}  // namespace lowrank::cli
