#include "server/formats/arrays/mat.h"

#include <matio.h>

#include <algorithm>
#include <array>
#include <climits>
#include <optional>
#include <utility>

#include "server/formats/io/message.h"
#include "server/formats/store/cells.h"
#include "server/formats/store/convert.h"

namespace lowrank::formats {
namespace {

using Kind = ArrayHeader::Kind;
using Variable = std::unique_ptr<matvar_t, void (*)(matvar_t*)>;

struct NumericType {
  matio_classes mat_class;
  matio_types mat_type;
  Scalar scalar;
};

constexpr std::array<NumericType, 10> kTypes = {{
    {MAT_C_DOUBLE, MAT_T_DOUBLE, Scalar::kFloat64},
    {MAT_C_SINGLE, MAT_T_SINGLE, Scalar::kFloat32},
    {MAT_C_INT8, MAT_T_INT8, Scalar::kInt8},
    {MAT_C_UINT8, MAT_T_UINT8, Scalar::kUint8},
    {MAT_C_INT16, MAT_T_INT16, Scalar::kInt16},
    {MAT_C_UINT16, MAT_T_UINT16, Scalar::kUint16},
    {MAT_C_INT32, MAT_T_INT32, Scalar::kInt32},
    {MAT_C_UINT32, MAT_T_UINT32, Scalar::kUint32},
    {MAT_C_INT64, MAT_T_INT64, Scalar::kInt64},
    {MAT_C_UINT64, MAT_T_UINT64, Scalar::kUint64},
}};

// matio reports some faults only to its log.
bool& Complained() {
  static bool complained = false;
  return complained;
}

void Expect(bool sound, const ArrayHeader& array) {
  if (!sound || Complained()) Refuse("file", "The .mat file is damaged in the array {}.", Quote(array.name));
}

template <class Field, class Value>
std::optional<Scalar> ScalarBy(Field field, Value value) {
  const auto* found = std::ranges::find(kTypes, value, field);
  return found == kTypes.end() ? std::nullopt : std::optional(found->scalar);
}

// Hands out an array as doubles, a stretch of its last axis at a time.
class SlabSource : public Source {
 public:
  explicit SlabSource(const ArrayHeader& array) : array_(array) {}

  std::size_t Read(std::span<char> bytes) final {
    std::size_t done = 0;
    while (done < bytes.size() && (!ready_.empty() || next_ < array_.shape.back())) {
      if (ready_.empty()) {
        next_ += ReadSlab(next_, slab_);
        ready_ = BytesOf(std::span(slab_));
      }
      const std::size_t got = ready_.copy(&bytes[done], bytes.size() - done);
      ready_.remove_prefix(got);
      done += got;
    }
    return done;
  }

 protected:
  [[nodiscard]] const ArrayHeader& array() const { return array_; }

 private:
  // Returns how far along the last axis it read.
  virtual std::int64_t ReadSlab(std::int64_t start, std::vector<double>& slab) = 0;

  ArrayHeader array_;
  std::int64_t next_ = 0;
  std::vector<double> slab_;
  std::string_view ready_;
};

class DenseSource final : public SlabSource {
 public:
  DenseSource(mat_t* file, const ArrayHeader& header, const Limits& limits)
      : SlabSource(header),
        file_(file),
        variable_(Mat_VarReadInfo(file, header.name.c_str()), Mat_VarFree),
        limits_(limits) {
    Expect(variable_ != nullptr, header);
  }

 private:
  std::int64_t ReadSlab(std::int64_t start, std::vector<double>& slab) override {
    const Shape& shape = array().shape;
    const std::int64_t layer = ElementCount(std::span(shape).first(shape.size() - 1), array().name);
    CheckLimit(layer, std::min<std::int64_t>(limits_.max_memory_bytes / 64, INT_MAX / 16),
               fmt::format("The number of values in one layer of the array {}", Quote(array().name)));
    // Few slabs, because matio inflates a compressed variable from its start for each.
    const std::int64_t most = std::min<std::int64_t>(limits_.max_memory_bytes / 256, 1 << 24);
    const std::int64_t layers =
        std::clamp<std::int64_t>(most / std::max<std::int64_t>(layer, 1), 1, shape.back() - start);
    const auto count = static_cast<std::size_t>(layer * layers);
    const Scalar type = ScalarBy(&NumericType::mat_class, variable_->class_type).value_or(Scalar::kFloat64);
    const bool complex = IsComplex(array().type);
    std::vector<char> real(count * SizeOf(type));
    std::vector<char> imaginary(complex ? real.size() : 0);
    mat_complex_split_t parts{real.data(), imaginary.data()};
    std::vector<int> corner(shape.size(), 0);
    std::vector<int> stride(shape.size(), 1);
    std::vector<int> edge(shape.begin(), shape.end());
    corner.back() = static_cast<int>(start);
    edge.back() = static_cast<int>(layers);
    void* destination = complex ? static_cast<void*>(&parts) : real.data();
    Expect(count == 0 || Mat_VarReadData(file_, variable_.get(), destination, corner.data(), stride.data(),
                                         edge.data()) == 0,
           array());

    slab.resize(complex ? 2 * count : count);
    if (!complex) ToDoubles(type, BytesOf(std::span(real)), slab.data());
    for (std::size_t k = 0; complex && k < count; ++k) {
      ToDoubles(type, {&real[k * SizeOf(type)], SizeOf(type)}, &slab[2 * k]);
      ToDoubles(type, {&imaginary[k * SizeOf(type)], SizeOf(type)}, &slab[(2 * k) + 1]);
    }
    return layers;
  }

  mat_t* file_;
  Variable variable_;
  Limits limits_;
};

class SparseMatrix {
 public:
  SparseMatrix(mat_t* file, const ArrayHeader& array, const Context& context)
      : array_(array), variable_(Mat_VarRead(file, array.name.c_str()), Mat_VarFree) {
    if (IsComplex(array.type)) {
      Refuse("data", "The array {} is complex, but the cells of a matrix must be real.", Quote(array.name));
    }
    Expect(variable_ != nullptr && variable_->data != nullptr && array.shape.size() == 2, array);
    CheckDimensions(array.shape[0], array.shape[1], context);
  }

  // Calls take(row, value) for each stored cell of a column.
  template <class Take>
  void ForEachInColumn(std::int64_t col, const Take& take) const {
    const auto& sparse = *static_cast<const mat_sparse_t*>(variable_->data);
    if (sparse.ndata == 0) return;
    const std::optional<Scalar> stored = ScalarBy(&NumericType::mat_type, variable_->data_type);
    Expect(stored && col + 1 < sparse.njc && sparse.jc[col + 1] <= std::min(sparse.nir, sparse.ndata),
           array_);
    const Scalar type = stored.value_or(Scalar::kFloat64);
    for (std::size_t k = sparse.jc[col]; k < sparse.jc[col + 1]; ++k) {
      Expect(sparse.ir[k] < array_.shape[0], array_);
      double value = 0;
      ToDoubles(type, {static_cast<const char*>(sparse.data) + (k * SizeOf(type)), SizeOf(type)}, &value);
      take(sparse.ir[k], value);
    }
  }

 private:
  ArrayHeader array_;
  Variable variable_;
};

class SparseAsDenseSource final : public SlabSource {
 public:
  SparseAsDenseSource(mat_t* file, const ArrayHeader& header, const Context& context)
      : SlabSource(header), matrix_(file, header, context) {}

 private:
  std::int64_t ReadSlab(std::int64_t start, std::vector<double>& slab) override {
    slab.assign(array().shape[0], 0);
    matrix_.ForEachInColumn(start, [&](std::size_t row, double value) { slab[row] = value; });
    return 1;
  }

  SparseMatrix matrix_;
};

class MatFile final : public ArrayFile {
 public:
  MatFile(const std::filesystem::path& path, Context context)
      : file_(nullptr, Mat_Close), context_(std::move(context)) {
    CheckMatIsWhole(path);
    // NOLINTNEXTLINE(readability-non-const-parameter): matio's signature
    Mat_LogInitFunc("lowrank", [](int level, char*) {
      Complained() = Complained() || level <= MATIO_LOG_LEVEL_CRITICAL;
    });
    file_.reset(Mat_Open(path.c_str(), MAT_ACC_RDONLY));
    if (!file_) Refuse("file", "The .mat file is truncated or damaged.");
    while (const Variable variable{Mat_VarReadNextInfo(file_.get()), Mat_VarFree}) {
      if (variable->name != nullptr && variable->dims != nullptr && variable->rank >= 2)
        arrays_.push_back(HeaderOf(*variable));
    }
    Complained() = false;  // it does of objects, which are not wanted
  }

  [[nodiscard]] const std::vector<ArrayHeader>& arrays() const override { return arrays_; }

  SourcePtr Open(const ArrayHeader& array) override {
    if (Find(array.name)->kind == Kind::kSparse)
      return std::make_unique<SparseAsDenseSource>(file_.get(), array, context_);
    return std::make_unique<DenseSource>(file_.get(), array, context_.limits);
  }

  void CopySparse(const ArrayHeader& array, ArrayStore& store) override {
    const SparseMatrix matrix(file_.get(), array, context_);
    store.SetShape(array.shape[0], array.shape[1]);
    EntryWriter out(store);
    for (std::int64_t col = 0; col < array.shape[1]; ++col) {
      matrix.ForEachInColumn(col, [&](std::int64_t row, double value) { out.Add(row, col, value); });
    }
  }

 private:
  static ArrayHeader HeaderOf(const matvar_t& variable) {
    ArrayHeader array;
    array.name = variable.name;
    array.shape.assign(variable.dims, variable.dims + variable.rank);
    array.column_major = true;
    array.type = variable.isComplex != 0 ? Scalar::kComplex128 : Scalar::kFloat64;
    array.other = variable.class_type == MAT_C_CHAR ? "text" : "a cell array, struct or object";
    if (variable.class_type == MAT_C_SPARSE) array.kind = Kind::kSparse;
    if (ScalarBy(&NumericType::mat_class, variable.class_type)) array.kind = Kind::kNumbers;
    return array;
  }

  std::unique_ptr<mat_t, int (*)(mat_t*)> file_;
  Context context_;
  std::vector<ArrayHeader> arrays_;
};

}  // namespace

std::unique_ptr<ArrayFile> OpenMat(const std::filesystem::path& path, const Context& context) {
  return std::make_unique<MatFile>(path, context);
}

}  // namespace lowrank::formats
