// Tables written for people. No cell in them can run as a spreadsheet formula.
// Each file appears whole or not at all.
#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "server/formats/dataset.h"

namespace lowrank::formats {

// Indices from 0. In a file of pairs, either may be kUnknownLabel.
struct Cell {
  std::int64_t row = 0;
  std::int64_t col = 0;
};

// Returns the estimate of each cell. It is called with a few thousand at a time.
using Estimator = std::function<std::vector<double>(std::span<const Cell>)>;

enum class FillFormat : std::uint8_t {
  kCsv,  // delimited text keeps its layout, dialect and observed cells as typed; the rest become wide or long
         // CSV
  kNpy,  // the whole matrix
  kNpz,  // the same as M, with the labels
  kMtx,
  kXlsx,
};

// By the extension of the name that the user asked for; kCsv unless it is one of the others.
FillFormat FillFormatFor(std::string_view filename);

// Writes a dataset of entries with its holes filled. Throws InputError for any other model.
void WriteFilled(const Dataset& dataset, const Estimator& estimate, FillFormat format,
                 const std::filesystem::path& file, const Context& context = {});

struct Prediction {
  double value = 0;           // may be NaN, for an empty cell, only if `basis` is "none"
  double standard_error = 0;  // NaN is written as an empty cell
  std::string basis;
};

using Predictor = std::function<std::vector<Prediction>(std::span<const Cell>)>;

struct PairsReport {
  std::int64_t pairs = 0;
  std::int64_t unknown_rows = 0;  // pairs whose row label is unknown
  std::int64_t unknown_cols = 0;
  std::vector<std::string> first_unknown_rows;  // a few different ones, for a warning to name
  std::vector<std::string> first_unknown_cols;
  std::vector<std::string> warnings;
};

// Repeats each line of the table `pairs`, adding prediction, stderr and basis. The labels are in the columns
// that `options` names, else in those headed as in `training` (the fitted file's report), else the first two.
PairsReport WritePredictions(const std::filesystem::path& pairs, const ReadOptions& options,
                             const LabelIndex& index, const ReadReport& training, const Predictor& predict,
                             const std::filesystem::path& file, const Context& context = {});

struct RankedCell {
  std::string row;
  std::string col;
  Prediction prediction;
};

// Writes row, rank, column, prediction, stderr and basis. Each row's cells come together, best first.
void WriteTopK(std::span<const RankedCell> cells, const std::filesystem::path& file,
               const Context& context = {});

}  // namespace lowrank::formats
