#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <filesystem>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "server/formats/array.h"
#include "server/formats/dataset.h"
#include "tests/fuzz/scratch.h"

namespace lowrank::formats {

using ::testing::AllOf;
using ::testing::Contains;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

inline const std::filesystem::path kFiles = "tests/server/formats/data";

// A dataset of entries in one line, such as "2x2 a:x=1 b:y=0", with the cells in row-major order.
std::string CellsOf(const Dataset& dataset);

// The message of the InputError that `action` throws.
std::string RefusalOf(const std::function<void()>& action);

template <class T>
ArrayView ViewOf(const std::string& name, Scalar type, const Shape& shape, const std::vector<T>& items) {
  return {name, type, shape, std::as_bytes(std::span(items))};
}

// Options with one field changed, which designated initialisers cannot give without warnings.
template <class T, class Value>
ReadOptions With(T ReadOptions::*field, Value value) {
  ReadOptions options;
  options.*field = std::move(value);
  return options;
}

using Strings = std::vector<std::string>;

class FormatsTest : public ::testing::Test {
 protected:
  Dataset Import(const std::filesystem::path& file, const ReadOptions& options = {}) {
    const std::filesystem::path directory = scratch.NewPath();
    ImportFile(file, file.filename().string(), options, directory, context);
    return Dataset(directory);
  }
  Dataset Read(std::string_view content, const ReadOptions& options = {}) {
    return Import(scratch.Save(content), options);
  }
  std::string Cells(std::string_view content, const ReadOptions& options = {}) {
    return CellsOf(Read(content, options));
  }
  Strings Warnings(std::string_view content) { return Read(content).info().report.warnings; }
  std::string Refusal(std::string_view content, const ReadOptions& options = {}) {
    return RefusalOf([&] { Read(content, options); });
  }

  Scratch scratch;
  Context context;
};

}  // namespace lowrank::formats
