// libFuzzer's entry point. LOWRANK_FUZZ_TARGET names the target.
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <stdexcept>

#include "tests/fuzz/targets.h"

namespace {

const lowrank::formats::FuzzTarget& ChosenTarget() {
  using lowrank::formats::kFuzzTargets;
  const char* name = std::getenv("LOWRANK_FUZZ_TARGET");
  const auto* target =
      std::ranges::find(kFuzzTargets, name == nullptr ? "" : name, &lowrank::formats::FuzzTarget::name);
  if (target == kFuzzTargets.end())
    throw std::invalid_argument("Set LOWRANK_FUZZ_TARGET to a folder of tests/fuzz/inputs.");
  return *target;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  static const auto& target = ChosenTarget();
  target.run({reinterpret_cast<const char*>(data), size});
  return 0;
}
