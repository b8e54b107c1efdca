#pragma once

#include <stdexcept>
#include <string>
#include <utility>

namespace lowrank {

// Input that the caller must change. what() is a whole sentence that names the place and the cause.
class InputError : public std::invalid_argument {
 public:
  InputError(std::string field, const std::string& message)
      : std::invalid_argument(message), field_(std::move(field)) {}

  // The array or setting at fault, such as "data" or "rank".
  [[nodiscard]] const std::string& field() const { return field_; }

 private:
  std::string field_;
};

}  // namespace lowrank
