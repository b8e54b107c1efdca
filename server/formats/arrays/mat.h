// MATLAB files: versions 4 to 7 through matio, and 7.3 through HDF5.
#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <string_view>
#include <vector>

#include "server/formats/arrays/array_file.h"

namespace lowrank::formats {

bool IsMat(std::string_view head);

// Both libraries trust what they read and keep global state, so use this only under RunIsolated.
std::unique_ptr<ArrayFile> OpenMat(const std::filesystem::path& path, const Context& context);

// What the versions share. Every array is handed out as column-major doubles.
class MatFile : public ArrayFile {
 public:
  [[nodiscard]] const std::vector<ArrayHeader>& arrays() const final { return arrays_; }
  SourcePtr Open(const ArrayHeader& array) final;
  void CopySparse(const ArrayHeader& array, ArrayStore& store) final;

 protected:
  struct Sparse {
    std::vector<std::int64_t> starts;  // where each column begins in the other two
    std::vector<std::int64_t> rows;
    std::vector<double> values;
  };

  explicit MatFile(const Context& context) : context_(context) {}

  [[nodiscard]] const Context& context() const { return context_; }
  void Add(std::string name, ArrayHeader::Kind kind, Shape shape, bool complex);
  static void Expect(bool sound, const ArrayHeader& array);

 private:
  virtual SourcePtr OpenDense(const ArrayHeader& array) = 0;
  virtual Sparse LoadSparse(const ArrayHeader& array) = 0;
  Sparse CheckedSparse(const ArrayHeader& array);

  const Context& context_;
  std::vector<ArrayHeader> arrays_;
};

std::unique_ptr<MatFile> OpenWithMatio(const std::filesystem::path& path, const Context& context);
std::unique_ptr<MatFile> OpenWithHdf5(const std::filesystem::path& path, const Context& context);

}  // namespace lowrank::formats
