#pragma once

#include <cstdint>
#include <memory>

#include "lowrank/factors.h"
#include "lowrank/v1/array.pb.h"

namespace lowrank::jobs {

// Cuts factors into pieces that fit a message.
class FactorChunks {
 public:
  FactorChunks() = default;
  FactorChunks(std::shared_ptr<const Factors> factors, int iteration, bool result)
      : factors_(std::move(factors)), iteration_(iteration), result_(result) {}

  [[nodiscard]] bool empty() const { return factors_ == nullptr; }
  v1::FactorsChunk Next();

 private:
  std::shared_ptr<const Factors> factors_;
  int iteration_ = 0;
  bool result_ = false;
  std::int64_t u_rows_sent_ = 0;
  std::int64_t v_rows_sent_ = 0;
};

}  // namespace lowrank::jobs
