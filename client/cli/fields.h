// Between words on the command line and the fields of messages.
#pragma once

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "google/protobuf/generated_enum_reflection.h"
#include "google/protobuf/message.h"
#include "lowrank/v1/config.pb.h"

namespace lowrank::cli {

// Sets a scalar field, or adds to a repeated string. An error completes the sentence "FIELD ...".
absl::Status SetField(google::protobuf::Message& message, const std::string& name, const std::string& text);

// Sets the options of `config.solver()` from "name=value". A flag needs no value.
absl::Status SetSolverOptions(v1::JobConfig& config, const std::vector<std::string>& assignments);

// "succeeded" for JOB_STATE_SUCCEEDED.
std::string EnumWord(const google::protobuf::EnumDescriptor& type, int number);

template <typename Enum>
std::string EnumWord(Enum value) {
  return EnumWord(*google::protobuf::GetEnumDescriptor<Enum>(), value);
}

}  // namespace lowrank::cli
