// Sets the fields of a message from text, for JSON and query strings alike. Refusals are thrown as a Failure
// that names `path`.
#pragma once

#include <google/protobuf/message.h>

#include <string>
#include <string_view>

namespace lowrank::http {

using google::protobuf::Descriptor;
using google::protobuf::FieldDescriptor;
using google::protobuf::Message;

// Sets a field that is not a message, or adds to it if it is repeated. An enum's value may be given in full,
// by number, or without its prefix in any case: LOSS_ROBUST, 3 or robust.
void SetScalar(Message& message, const FieldDescriptor& field, const std::string& text,
               const std::string& path);

// The message in a field, or a new one if it is repeated.
Message& OpenMessage(Message& message, const FieldDescriptor& field, const std::string& path);

// What one value of the field must be, such as "a whole number".
std::string Expected(const FieldDescriptor& field);

// "robust" for LOSS_ROBUST.
std::string ShortName(const google::protobuf::EnumValueDescriptor& value);

bool IsUtf8(std::string_view text);

}  // namespace lowrank::http
