// The writers behind WriteFilled.
#pragma once

#include <filesystem>
#include <string>

#include "server/formats/export.h"
#include "server/formats/export/text_output.h"
#include "server/formats/table/plan.h"

namespace lowrank::formats {

struct FillJob {
  const Dataset& dataset;
  const Estimator& estimate;
  const Context& context;
};

// Repeats the uploaded table with a number in each hole. A long one gains a line for each cell that it lacks.
void FillTable(const FillJob& job, const TablePlan& plan, TextOutput& out);

// For a dataset that did not come from a table: wide if it is dense, and otherwise long.
void WriteMatrixAsText(const FillJob& job, TextOutput& out);

void WriteMatrixAsNpy(const FillJob& job, const std::filesystem::path& file);
void WriteMatrixAsNpz(const FillJob& job, const std::filesystem::path& file);
void WriteMatrixAsMatrixMarket(const FillJob& job, const std::filesystem::path& file);

// Makes a workbook of one sheet from the delimited text that `plan` describes. Text is never stored as a
// formula.
void TextToWorkbook(const std::filesystem::path& text, const TablePlan& plan, const std::string& sheet_name,
                    const std::filesystem::path& file, const Context& context);

}  // namespace lowrank::formats
