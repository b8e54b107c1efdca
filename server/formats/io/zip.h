// Zip archives, the container of .npz and .xlsx.
#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "server/formats/io/source.h"
#include "server/formats/options.h"

struct zip;

namespace lowrank::formats {

class ZipReader {
 public:
  ZipReader(const std::filesystem::path& path, Context context);

  [[nodiscard]] const std::vector<std::string>& names() const { return names_; }
  [[nodiscard]] bool Has(std::string_view name) const;

  // The checksum is verified by the read that finds the end. The source may outlive this reader.
  [[nodiscard]] SourcePtr Open(const std::string& name) const;

 private:
  std::shared_ptr<zip> archive_;
  std::vector<std::string> names_;
  Context context_;
};

struct ZipMember {
  std::string name;
  std::string head;                 // the content is this, and then
  std::string_view body = {};       // these bytes
  std::filesystem::path file = {};  // or else all of this file
};

// The file appears whole or not at all, and the same members always give the same bytes.
void WriteZip(const std::filesystem::path& path, std::span<const ZipMember> members, bool compress,
              const Context& context);

}  // namespace lowrank::formats
