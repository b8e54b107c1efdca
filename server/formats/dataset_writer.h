#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "server/formats/array.h"
#include "server/formats/dataset.h"

namespace lowrank::formats {

// As the first length of a batch's shape: the batch may begin and end in the middle of a slice.
inline constexpr std::int64_t kAnyLength = -1;

// Makes a dataset from batches of named arrays, in constant memory. The names tell the model, as in a .npz:
//
//   row, col, data, and optionally shape (two numbers; by default the labels, or the largest indices)
//   M, and optionally W      A, y      P, y      P, P_minus, y      P, Q, y      masks, y
//
// After any exception the writer is spent: remove the directory, or resume from a checkpoint.
class DatasetWriter {
 public:
  // `directory` must be absent or empty, unless `checkpoint` is given: then what came after it is dropped.
  explicit DatasetWriter(const std::filesystem::path& directory, const Context& context = {},
                         std::string_view checkpoint = {});
  DatasetWriter(const DatasetWriter&) = delete;
  DatasetWriter& operator=(const DatasetWriter&) = delete;
  ~DatasetWriter();

  // Extends the array of this name along its first axis. The other lengths must match earlier batches.
  void Append(const ArrayView& batch);
  void AppendRowLabels(std::span<const std::string> labels);
  void AppendColLabels(std::span<const std::string> labels);

  // Writes out all that was appended, and returns a short text from which a later writer can carry on.
  std::string Checkpoint();

  // Of `options`, only `duplicates` and `missing` apply. Arrays may be rewritten, so earlier checkpoints
  // lapse.
  DatasetInfo Finish(const ReadOptions& options = {});

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace lowrank::formats
