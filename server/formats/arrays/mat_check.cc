#include <hdf5.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "server/formats/arrays/mat.h"
#include "server/formats/io/file.h"
#include "server/formats/io/message.h"

namespace lowrank::formats {
namespace {

using namespace std::string_view_literals;

constexpr std::size_t kHeaderBytes = 128;
constexpr std::size_t kVersion4HeaderBytes = 20;

std::int64_t WordAt(std::string_view bytes, std::size_t index, bool big_endian) {
  std::uint32_t word = 0;
  std::memcpy(&word, &bytes[4 * index], sizeof word);
  return big_endian ? __builtin_bswap32(word) : word;
}

// The size of the version 4 variable that starts with `head`, or zero if none does. The format has no magic
// number.
std::int64_t Version4Size(std::string_view head) {
  constexpr std::array<std::int64_t, 6> kSizes = {8, 4, 4, 2, 2, 1};
  if (head.size() <= kVersion4HeaderBytes) return 0;
  const bool big_endian = WordAt(head, 0, true) / 100 == 10;
  const auto word = [&](std::size_t index) { return WordAt(head, index, big_endian); };
  const std::int64_t type = word(0) - (big_endian ? 1000 : 0);
  const std::size_t name_end = kVersion4HeaderBytes + word(4) - 1;
  if (type > 52 || type % 10 > 2 || word(3) > 1 || word(4) < 2 ||
      head.find('\0', kVersion4HeaderBytes) != name_end)
    return 0;
  if (word(1) > 0 && word(2) > (std::int64_t{1} << 40) / word(1)) return 0;
  return static_cast<std::int64_t>(name_end) + 1 + (word(1) * word(2) * (1 + word(3)) * kSizes.at(type / 10));
}

bool HasVersion(std::string_view head, char major) {
  if (head.size() < kHeaderBytes) return false;
  const std::string_view tail = head.substr(kHeaderBytes - 4, 4);
  return tail == std::string{0, major, 'I', 'M'} || tail == std::string{major, 0, 'M', 'I'};
}

// matio pads a variable that is cut short with zeros, so the sizes are added up first.
void CheckSizes(const File& file, std::string_view header) {
  const bool version5 = HasVersion(header, 1);
  const std::int64_t end = file.Size();
  std::string head(kHeaderBytes, '\0');
  std::int64_t at = version5 ? kHeaderBytes : 0;
  while (at < end) {
    const std::string_view got(head.data(), file.ReadSome(at, head));
    if (version5 && got.size() < 8 && got.find_first_not_of('\0') == std::string_view::npos)
      return;  // padding
    std::int64_t size = 0;
    if (got.size() >= 8) size = version5 ? 8 + WordAt(got, 1, header.ends_with("MI")) : Version4Size(got);
    if (size == 0 || at + size > end)
      Refuse("file", "The .mat file is truncated in the variable that starts at byte {}.", at);
    at += size;
  }
}

// Returns nonzero for a link or a dataset that would make HDF5 open another file on the server.
herr_t FindOutsideContent(hid_t group, const char* name, const H5L_info_t* link, void* /*state*/) {
  if (link->type != H5L_TYPE_HARD) return 1;
  const hid_t object = H5Oopen(group, name, H5P_DEFAULT);
  if (object < 0) return -1;
  bool outside = false;
  if (H5Iget_type(object) == H5I_DATASET) {
    const hid_t properties = H5Dget_create_plist(object);
    outside = H5Pget_external_count(properties) != 0 || H5Pget_layout(properties) == H5D_VIRTUAL;
    H5Pclose(properties);
  }
  H5Oclose(object);
  return outside ? 1 : 0;
}

void CheckHdf5(const std::filesystem::path& path) {
  H5Eset_auto(H5E_DEFAULT, nullptr, nullptr);
  const hid_t file = H5Fopen(path.c_str(), H5F_ACC_RDONLY, H5P_DEFAULT);
  const herr_t found =
      file < 0 ? -1 : H5Lvisit(file, H5_INDEX_NAME, H5_ITER_NATIVE, FindOutsideContent, nullptr);
  if (file >= 0) H5Fclose(file);
  if (found < 0) Refuse("file", "The .mat file is truncated or damaged.");
  if (found > 0) Refuse("file", "The .mat file refers to data outside itself, which is not read.");
}

}  // namespace

bool IsMat(std::string_view head) {
  return HasVersion(head, 1) || HasVersion(head, 2) || head.starts_with("MATLAB 5.0 MAT-file"sv) ||
         Version4Size(head) > 0;
}

void CheckMatIsWhole(const std::filesystem::path& path) {
  const std::string header = OpenFile(path)->Take(kHeaderBytes);
  if (HasVersion(header, 2)) {
    CheckHdf5(path);
  } else {
    CheckSizes(File(path, File::Mode::kRead), header);
  }
}

}  // namespace lowrank::formats
