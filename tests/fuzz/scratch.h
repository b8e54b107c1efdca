#pragma once

#include <filesystem>
#include <string>
#include <string_view>

namespace lowrank::formats {

// A temporary directory that is removed with this object.
class Scratch {
 public:
  Scratch();
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch();

  std::filesystem::path NewPath() { return root_ / std::to_string(next_++); }
  std::filesystem::path Save(std::string_view content);

 private:
  std::filesystem::path root_;
  int next_ = 0;
};

std::string Slurp(const std::filesystem::path& file);

}  // namespace lowrank::formats
