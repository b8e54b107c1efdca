#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "lowrank/v1/measurements.pb.h"

namespace lowrank::http {

// Splits a request's body into typed batches as it arrives. Refusals are thrown as a Failure.
class BatchReader {
 public:
  enum class Framing : std::uint8_t {
    kJsonLines,  // a batch on each line
    kDelimited,  // each in protobuf's binary form, after its length as a varint
  };

  explicit BatchReader(Framing framing) : framing_(framing) {}

  // `last` says that the body ends with these bytes.
  void Append(std::string_view bytes, bool last);

  // False when no whole batch is in hand.
  bool Next(v1::Batch& batch);

 private:
  bool NextLine(v1::Batch& batch);
  bool NextDelimited(v1::Batch& batch);

  const Framing framing_;
  std::string buffer_;
  std::size_t taken_ = 0;
  bool ended_ = false;
  std::int64_t number_ = 1;  // of the next line or message
};

}  // namespace lowrank::http
