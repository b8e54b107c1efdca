#include "client/cli/terminal.h"

#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "client/cpp/utf8.h"

namespace lowrank::cli {
namespace {

bool StartsCharacter(char byte) { return (byte & 0xC0) != 0x80; }

std::size_t Width(const std::string& text) { return std::ranges::count_if(text, StartsCharacter); }

bool IsObeyed(char32_t code) {
  return code < 0x20 || (code >= 0x7F && code < 0xA0) || (code >= 0x202A && code <= 0x202E) ||
         (code >= 0x2066 && code <= 0x2069);
}

// A line that wraps cannot be redrawn.
std::string FitToTerminal(std::string text) {
  winsize size{};
  const std::size_t columns =
      ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
  while (Width(text) >= columns) text.pop_back();
  return text;
}

void WriteToStderr(const std::string& text, bool is_status) {
  static std::mutex mutex;
  static bool status_shown = false;
  const std::lock_guard lock(mutex);
  const bool erase = std::exchange(status_shown, is_status && !text.empty());
  std::fputs(absl::StrCat(erase ? "\r\x1b[K" : "", text).c_str(), stderr);
}

std::string Escape(const std::string& text, std::u32string_view kept) {
  const std::string valid = client::ToValidUtf8(text);
  std::string printable;
  for (std::string_view rest = valid; !rest.empty();) {
    const client::Character character = client::FirstCharacter(rest);
    if (IsObeyed(character.code) && kept.find(character.code) == std::u32string_view::npos) {
      absl::StrAppend(&printable, "\\u", absl::Hex(std::uint32_t{character.code}, absl::kZeroPad4));
    } else {
      printable += rest.substr(0, character.length);
    }
    rest.remove_prefix(character.length);
  }
  return printable;
}

}  // namespace

std::string Printable(const std::string& text) { return Escape(text, U""); }

std::string PrintableLines(const std::string& text) {
  return Escape(absl::StrReplaceAll(text, {{"\r\n", "\n"}}), U"\n\t");
}

std::string FormatTable(const Table& table) {
  std::vector<std::size_t> widths;
  for (const auto& row : table) {
    widths.resize(std::max(widths.size(), row.size()));
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], Width(Printable(row[i])));
  }
  std::string text;
  for (const auto& row : table) {
    std::string line;
    for (std::size_t i = 0; i < row.size(); ++i) {
      const std::string cell = Printable(row[i]);
      absl::StrAppend(&line, cell, std::string(widths[i] - Width(cell) + 2, ' '));
    }
    absl::StrAppend(&text, absl::StripTrailingAsciiWhitespace(line), "\n");
  }
  return text;
}

std::string CsvText(const std::string& text) {
  const absl::string_view visible = absl::StripLeadingAsciiWhitespace(text);
  double number = 0;
  const bool is_formula = (visible.find_first_of("=+-@") == 0 || text.find_first_of("\t\r") == 0) &&
                          !(absl::SimpleAtod(text, &number) && absl::ascii_isdigit(text.back()));
  std::string cell = is_formula ? absl::StrCat("'", text) : text;
  if (cell.find_first_of(",;\t\"\r\n") == std::string::npos) return cell;
  return absl::StrCat("\"", absl::StrReplaceAll(cell, {{"\"", "\"\""}}), "\"");
}

std::string FormatBytes(double bytes) {
  constexpr std::array kUnits = {"B", "kB", "MB", "GB", "TB"};
  std::size_t unit = 0;
  for (; bytes >= 999.5 && unit + 1 < kUnits.size(); ++unit) bytes /= 1000;
  return absl::StrFormat("%.3g %s", bytes, kUnits[unit]);
}

std::string FormatSeconds(double seconds) {
  return absl::StrFormat("%.*f s", seconds < 1 ? 3 : seconds < 100 ? 2 : 0, seconds);
}

std::string FormatCount(std::int64_t count) {
  std::string digits = std::to_string(count);
  for (auto place = std::ssize(digits) - 3; place > 0; place -= 3) digits.insert(digits.begin() + place, ',');
  return digits;
}

void PrintNote(const std::string& text) { WriteToStderr(Printable(text) + "\n", /*is_status=*/false); }

void PrintWarning(const std::string& text) { PrintNote("warning: " + text); }

void PrintError(const std::string& text) { PrintNote("error: " + text); }

bool HasStatusLine() {
  const char* terminal = std::getenv("TERM");
  return isatty(STDERR_FILENO) == 1 && terminal != nullptr && std::string_view(terminal) != "dumb";
}

void ShowStatus(const std::string& text) {
  if (HasStatusLine()) WriteToStderr(FitToTerminal(Printable(text)), /*is_status=*/true);
}

}  // namespace lowrank::cli
