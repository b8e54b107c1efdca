// The dense operators' hot loops on one thread, at the sizes of the sensing, phase and robust PCA problems.
#include <benchmark/benchmark.h>

#include <cmath>
#include <vector>

#include "bench/kernels/limits.h"
#include "solvers/kernels/cauchy.h"
#include "solvers/kernels/rows.h"
#include "solvers/linalg/fourier.h"
#include "solvers/linalg/random.h"

namespace lowrank::bench {
namespace {

template <typename S>
kernels::Buffer<S> Filled(std::int64_t size) {
  Random random(1);
  std::vector<double> values(size);
  for (double& value : values) value = random.Uniform();
  kernels::Buffer<S> buffer;
  kernels::Rows<S>().narrow(size, 1, values.data(), buffer.Resize(size));
  return buffer;
}

// Arguments: rows, their length, the number of vectors, and whether the sums are wanted beside the dots.
template <typename S>
void RowProducts(benchmark::State& state) {
  using T = kernels::Working<S>;
  const std::int64_t count = state.range(0);
  const std::int64_t length = state.range(1);
  const std::int64_t width = state.range(2);
  const bool both = state.range(3) != 0;
  const auto a = Filled<S>(count * length);
  auto vectors = Filled<T>(2 * width * length);
  auto numbers = Filled<T>(2 * count * width);
  while (state.KeepRunning()) {
    kernels::Rows<S>().multiply({.a = {a.data(), length},
                                 .count = count,
                                 .length = length,
                                 .width = width,
                                 .vectors = {vectors.data(), length},
                                 .dots = {numbers.data(), width},
                                 .coefficients = {numbers.data() + count * width, width},
                                 .sums = {both ? vectors.data() + width * length : nullptr, length}});
  }
  const auto entries = static_cast<double>(count * length);
  ReportAgainstLimits(state, entries * sizeof(S),
                      entries * static_cast<double>((both ? 4 : 2) * width * sizeof(T)) / sizeof(float));
}

void CauchyWeights(benchmark::State& state) {
  constexpr std::int64_t kRows = 2000;
  constexpr std::int64_t kCols = 1000;
  constexpr std::int64_t kBlock = 8;
  const std::int64_t rank = state.range(0);
  const auto y = Filled<double>(kRows * kCols);
  const auto factor = Filled<double>(rank * kCols);
  const auto sharpness = Filled<float>(kCols);
  auto pulls = Filled<float>(kBlock * kCols);
  auto weights = Filled<float>(kCols + kBlock);
  while (state.KeepRunning()) {
    for (std::int64_t first = 0; first < kRows; first += kBlock) {
      benchmark::DoNotOptimize(kernels::WeighResiduals({.y = {y.data() + first * kCols, kCols},
                                                        .count = kBlock,
                                                        .length = kCols,
                                                        .rank = rank,
                                                        .left = {factor.data(), rank},
                                                        .right = {factor.data(), kCols},
                                                        .row_sharpness = sharpness.data(),
                                                        .col_sharpness = sharpness.data(),
                                                        .pulls = {pulls.data(), kCols},
                                                        .row_weights = weights.data() + kCols,
                                                        .col_weights = weights.data()}));
    }
  }
  ReportAgainstLimits(state, kRows * kCols * sizeof(double),
                      static_cast<double>(kRows * kCols * (4 * rank + 20)));
}

void FourierOfImage(benchmark::State& state) {
  const std::int64_t side = state.range(0);
  ThreadPool pool(1);
  const Team team(pool, 1);
  const Fourier2d fourier(side, side);
  std::vector<double> image(2 * side * side);
  kernels::Buffer<double> scratch;
  while (state.KeepRunning()) fourier.Transform(team, {image.data(), &image[1]}, scratch);
  const auto pixels = static_cast<double>(side * side);
  ReportAgainstLimits(state, 8 * pixels * sizeof(double), 2 * 5 * pixels * std::log2(pixels));
}

BENCHMARK(RowProducts<double>)->Args({150'000, 100, 3, 1})->Args({6000, 1200, 1, 0});
BENCHMARK(RowProducts<float>)->Args({1500, 600, 1, 0})->Args({32, 1000, 10, 1});
BENCHMARK(RowProducts<kernels::Half>)->Args({6000, 1200, 1, 0});
BENCHMARK(CauchyWeights)->Arg(10);
BENCHMARK(FourierOfImage)->Arg(256)->Arg(257);

}  // namespace
}  // namespace lowrank::bench
