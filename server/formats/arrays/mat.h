// MATLAB files of versions 4 to 7.3, read by matio.
#pragma once

#include <filesystem>
#include <memory>
#include <string_view>

#include "server/formats/arrays/array_file.h"

namespace lowrank::formats {

bool IsMat(std::string_view head);

// Refuses a file that is cut short, or whose content is kept in other files.
void CheckMatIsWhole(const std::filesystem::path& path);

// matio and HDF5 trust what they read and keep global state, so use this only under RunIsolated.
std::unique_ptr<ArrayFile> OpenMat(const std::filesystem::path& path, const Context& context);

}  // namespace lowrank::formats
