// NumPy's .npy format, and .npz archives of it.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "server/formats/arrays/array_file.h"
#include "server/formats/io/zip.h"

namespace lowrank::formats {

inline constexpr std::string_view kNpyMagic = "\x93NUMPY";

// NumPy's name for the little-endian type, such as "<f8".
std::string NpyType(Scalar type);

// What goes before the elements of a row-major array.
std::string NpyHeader(std::string_view type, const Shape& shape);

// An array as a member of a .npz. The first refers to the array's bytes without copying them.
ZipMember NpyMember(const ArrayView& array);
ZipMember NpyMember(const TextView& text, const Context& context);

// row_labels and col_labels, where there are any.
std::vector<TextView> LabelArrays(const Labels& labels);

class NpyFile final : public ArrayFile {
 public:
  // A lone array, which takes the name M.
  explicit NpyFile(const Opener& open);
  explicit NpyFile(const ZipReader& archive);

  [[nodiscard]] const std::vector<ArrayHeader>& arrays() const override { return arrays_; }
  SourcePtr Open(const ArrayHeader& array) override;

 private:
  void Add(const std::string& name, const Opener& open);

  std::vector<ArrayHeader> arrays_;
  std::map<std::string, Opener> openers_;
};

}  // namespace lowrank::formats
