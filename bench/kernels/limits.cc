#include "bench/kernels/limits.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <functional>

#include "solvers/kernels/buffer.h"
#include "solvers/kernels/sparse.h"
#include "solvers/kernels/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "bench/kernels/limits.cc"
#include <hwy/foreach_target.h>
// highway.h must follow foreach_target.h.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace lowrank::bench::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

// Enough independent multiply-adds to fill the pipelines. Returns the operations done.
double BurnArithmetic() {
  constexpr int kChains = 12;
  constexpr int kRounds = 1'000'000;
  const hn::ScalableTag<float> tag;
  std::array<hn::Vec<decltype(tag)>, kChains> chains;
  HWY_UNROLL(12)
  for (int chain = 0; chain < kChains; ++chain) chains[chain] = hn::Set(tag, static_cast<float>(chain));
  for (int round = 0; round < kRounds; ++round) {
    HWY_UNROLL(12)
    for (auto& chain : chains) chain = hn::MulAdd(chain, hn::Set(tag, 0.999F), hn::Set(tag, 0.5F));
  }
  HWY_UNROLL(12)
  for (auto chain : chains) benchmark::DoNotOptimize(hn::GetLane(chain));
  return 2.0 * kChains * kRounds * static_cast<double>(hn::Lanes(tag));
}

}  // namespace
}  // namespace lowrank::bench::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lowrank::bench {
namespace {

HWY_EXPORT(BurnArithmetic);

[[maybe_unused]] const bool kSimdLimited = (kernels::LimitSimdFromEnvironment(), true);

double BestRate(const std::function<double()>& work) {
  double best = 0;
  for (int run = 0; run < 7; ++run) {
    const auto began = std::chrono::steady_clock::now();
    const double amount = work();
    best = std::max(best,
                    amount / std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count());
  }
  return best;
}

double MeasureBandwidth() {
  constexpr std::int64_t kHalf = std::int64_t{1} << 26U;
  kernels::Buffer<float> buffer;
  float* const values = buffer.Resize(2 * kHalf);
  std::fill_n(values, 2 * kHalf, 1.0F);
  return BestRate([&] {
    benchmark::DoNotOptimize(kernels::Sparse<float>().dot(kHalf, values, values + kHalf));
    return 2.0 * kHalf * sizeof(float);
  });
}

}  // namespace

void ReportAgainstLimits(benchmark::State& state, double bytes, double operations) {
  static const double kBytesPerSecond = MeasureBandwidth();
  static const double kOperationsPerSecond = BestRate([] { return HWY_DYNAMIC_DISPATCH(BurnArithmetic)(); });
  using benchmark::Counter;
  state.counters["memory_GB_per_s"] = kBytesPerSecond / 1e9;
  state.counters["peak_GFLOPS"] = kOperationsPerSecond / 1e9;
  state.counters["of_bandwidth"] = Counter(bytes / kBytesPerSecond, Counter::kIsIterationInvariantRate);
  state.counters["of_peak"] = Counter(operations / kOperationsPerSecond, Counter::kIsIterationInvariantRate);
}

}  // namespace lowrank::bench
#endif
