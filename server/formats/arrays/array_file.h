// Files of named arrays: .npy, .npz and .mat.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "server/formats/array.h"
#include "server/formats/io/source.h"
#include "server/formats/npz.h"
#include "server/formats/store/array_store.h"
#include "server/formats/store/assemble.h"

namespace lowrank::formats {

struct ArrayHeader {
  enum class Kind : std::uint8_t { kNumbers, kSparse, kBytes, kUnicode, kOther };

  std::string name;
  Kind kind = Kind::kOther;
  Scalar type = Scalar::kFloat64;  // of kNumbers
  std::int64_t text_size = 0;      // the bytes in each string of kBytes and kUnicode
  std::string other;               // what kOther holds, such as "Python objects"
  Shape shape;
  bool big_endian = false;
  bool column_major = false;
};

class ArrayFile {
 public:
  virtual ~ArrayFile() = default;

  [[nodiscard]] virtual const std::vector<ArrayHeader>& arrays() const = 0;

  // The bytes of the array's elements, as its header describes them.
  virtual SourcePtr Open(const ArrayHeader& array) = 0;

  // Writes the cells and the shape of an array of kind kSparse.
  virtual void CopySparse(const ArrayHeader& array, ArrayStore& store);

  [[nodiscard]] const ArrayHeader* Find(std::string_view name) const;

  // Streams numbers into the store, under the name `role`.
  void Copy(const ArrayHeader& array, std::string_view role, ArrayStore& store);

  LoadedArray Load(const ArrayHeader& array, const Context& context);
};

// Tells the problem from the names of the arrays, and copies those that it needs. `format` is "npy", "npz" or
// "mat".
Origin ReadArrays(ArrayFile& file, std::string_view format, const ReadOptions& options, ArrayStore& store);

}  // namespace lowrank::formats
