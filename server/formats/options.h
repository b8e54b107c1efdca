// How a file is to be read, and how it was.
#pragma once

#include <cstdint>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

namespace lowrank::formats {

enum class Layout : std::uint8_t {
  kAuto,
  kLong,  // a line for each cell: row label, column label, value
  kWide,  // a line for each row of the matrix
};

// What to do with a cell that is given more than once.
enum class Duplicates : std::uint8_t { kRefuse, kMean, kLast, kSum };

// The user's choices. Whatever is left empty is worked out from the file. Messages name each field by its
// flag: `label_columns` is --label-columns. A column is given by its heading, or by its number from 1.
struct ReadOptions {
  Layout layout = Layout::kAuto;
  std::string encoding;                     // a name that iconv knows, such as "cp1251"
  std::string delimiter;                    // the text between cells, or "tab" or "space"
  std::string decimal;                      // "." or ","
  std::optional<bool> header;               // whether the table's first line holds headings
  std::optional<int> skip_lines;            // lines above the table
  std::optional<int> label_columns;         // wide: how many columns at the left label the rows
  std::vector<std::string> columns;         // long: row, column and value; "a+b" joins two label columns
  std::vector<std::string> ignore_columns;  // columns that are neither labels nor data
  std::vector<std::string> missing;         // further spellings of a hole, such as "-999"
  Duplicates duplicates = Duplicates::kRefuse;
  std::string sheet;     // .xlsx: the sheet's name, or its number from 1
  std::string variable;  // .mat and .npz: the array that holds the matrix
};

// How a file was read. Fields that do not apply to its format are empty.
struct ReadReport {
  std::string summary;  // all that matters of the rest, as a sentence for people
  std::string format;   // "csv" (any delimited text), "xlsx", "mtx", "npy", "npz", "mat" or "batches"
  bool gzipped = false;
  Layout layout = Layout::kAuto;
  std::string encoding;
  std::string delimiter;
  std::string decimal;
  bool header = false;
  int skipped_lines = 0;
  int label_columns = 0;
  std::vector<std::string> columns;  // long: row, column and value
  std::vector<std::string> ignored_columns;
  std::string sheet;
  std::vector<std::string> arrays;  // those that were used
  std::int64_t missing_cells = 0;   // cells written as a hole
  std::int64_t merged_duplicates = 0;
  std::vector<std::string> warnings;
};

// Past any of these, LimitError is thrown.
struct Limits {
  std::int64_t max_dimension = 100'000'000;                 // rows, or columns
  std::int64_t max_unpacked_bytes = std::int64_t{1} << 38;  // after decompression, and as stored
  std::int64_t max_memory_bytes = std::int64_t{4} << 30;    // of what cannot be streamed, such as labels
  std::int64_t max_line_bytes = std::int64_t{64} << 20;
  std::int64_t max_filled_cells = 200'000'000;  // in a filled table that is larger than its input
};

// The caller's terms for one piece of work.
struct Context {
  Limits limits;
  std::stop_token stop;  // a request throws Stopped
  bool durable = false;  // sync what is written before returning
};

}  // namespace lowrank::formats
