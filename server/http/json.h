// Messages as proto3 JSON.
#pragma once

#include <google/protobuf/message.h>

#include <cstddef>
#include <string>
#include <string_view>

#include "server/http/message.h"

namespace lowrank::http {

// Room for the largest gRPC message, in base64.
inline constexpr std::size_t kMaxJsonBytes = 8 << 20;

// Throws a Failure naming the field for what protobuf's own parser lets pass: null in an array, a nested
// array, an unknown enum number, a key given twice. Nothing can nest more deeply than the message's type
// does.
void ParseJson(std::string_view text, google::protobuf::Message& message);

// On one line, with zeros and empty lists written out.
std::string ToJson(const google::protobuf::Message& message);

Response JsonResponse(std::string json);

}  // namespace lowrank::http
