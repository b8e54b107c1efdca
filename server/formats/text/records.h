// Delimited text, split into records and fields.
#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "server/formats/io/source.h"
#include "server/formats/options.h"

namespace lowrank::formats {

inline constexpr std::string_view kWhitespace = " ";  // as a delimiter: any run of spaces and tabs

struct Dialect {
  std::string encoding;  // from DetectEncoding
  std::string delimiter = ",";
  std::int64_t plain_lines = 0;  // lines at the top in which a quote is an ordinary character
  bool spreadsheet = false;      // made from a sheet: a record counts as one line, whatever it holds
};

struct Field {
  std::string_view text;  // without its quotes, or the spaces around it
  std::string_view raw;   // with its quotes; a part of the record's `raw`
};

// Valid until the next one is read. There is always at least one field.
struct Record {
  std::span<const Field> fields;
  std::string_view raw;
  std::string_view ending;  // "\n", "\r\n", "\r", or nothing at the end of the file
  std::int64_t line = 0;    // where it begins, from 1

  [[nodiscard]] std::size_t filled() const;  // the fields that are not empty
};

class RecordReader {
 public:
  RecordReader(SourcePtr source, Dialect dialect, const Context& context);

  // Null at the end.
  const Record* Next();

  [[nodiscard]] bool had_byte_order_mark() const { return had_byte_order_mark_; }

 private:
  // The scans stop at `end_`, where the buffer has a line feed of its own.
  bool Split();
  const char* ScanField(const char* at, Field& field);
  const char* ScanQuoted(const char* at, Field& field);
  [[nodiscard]] const char* SkipPadding(const char* at) const;
  [[nodiscard]] const char* FindFieldEnd(const char* at) const;
  [[nodiscard]] const char* TrimEnd(const char* begin, const char* end) const;
  void GrowFields();
  void Refill();

  SourcePtr source_;
  Dialect dialect_;
  bool whitespace_;
  std::int64_t max_line_bytes_;
  std::array<std::uint8_t, 256> classes_{};
  std::vector<char> buffer_;
  const char* begin_ = nullptr;
  const char* end_ = nullptr;
  bool at_end_ = false;
  bool had_byte_order_mark_ = false;
  std::int64_t line_ = 1;
  std::int64_t quoted_breaks_ = 0;
  std::vector<Field> fields_;
  std::deque<std::string> unescaped_;
  Record record_;
};

// `text` as a field: in quotes if it needs them.
std::string QuoteField(std::string_view text, std::string_view delimiter, bool always = false);

}  // namespace lowrank::formats
