// The entries operator's hot loops on one thread, for a square matrix with eight entries a row for each rank.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <vector>

#include "bench/kernels/limits.h"
#include "solvers/kernels/buffer.h"
#include "solvers/kernels/sparse.h"
#include "solvers/linalg/random.h"

namespace lowrank::bench {
namespace {

template <typename T>
class Workload {
 public:
  explicit Workload(benchmark::State& state)
      : side(state.range(0)),
        rank(static_cast<int>(state.range(1))),
        width(kernels::PaddedWidth(rank)),
        state_(state) {
    Random random(1);
    for (std::int64_t i = 0; i < side; ++i) {
      const std::int64_t count = 6 * rank + static_cast<std::int64_t>(random() % (4 * rank + 1));
      for (std::int64_t k = 0; k < count; ++k) column_.push_back(static_cast<std::int32_t>(random() % side));
      std::sort(column_.end() - count, column_.end());
      start_.push_back(std::ssize(column_));
    }
    values.assign(column_.size(), 1);
    T* const all = factors_.Resize(6 * side * width);
    for (std::int64_t k = 0; k < 6 * side * width; ++k)
      all[k] = k % width < rank ? random.Uniform() - 0.5 : 0;
    const auto pair = [&](int first) {
      return kernels::FactorPair<T>{all + first * side * width, all + (first + 1) * side * width};
    };
    point = {pair(0).left, pair(0).right};
    step = {pair(2).left, pair(2).right};
    out = pair(4);
    rows = {start_.data(), start_.data() + 1, column_.data(), 0, side};
  }

  // For each entry: the factor rows read or written at random, and the multiply-adds for each rank.
  void Report(double rows_moved, double multiply_adds) {
    const auto entries = static_cast<double>(column_.size());
    state_.SetItemsProcessed(state_.iterations() * std::ssize(column_));
    ReportAgainstLimits(state_, entries * (sizeof(std::int32_t) + rows_moved * width * sizeof(T)),
                        entries * 2 * multiply_adds * rank * sizeof(T) / sizeof(float));
  }

  const std::int64_t side;
  const int rank, width;
  kernels::SparseRows rows;
  kernels::FactorPair<const T> point, step;
  kernels::FactorPair<T> out;
  std::vector<T> values;

 private:
  benchmark::State& state_;
  std::vector<std::int64_t> start_ = {0};
  std::vector<std::int32_t> column_;
  kernels::Buffer<T> factors_;
};

void Sample(benchmark::State& state) {
  Workload<double> work(state);
  while (state.KeepRunning())
    kernels::Sparse<double>().sample(work.rows, work.width, work.point, work.values.data());
  work.Report(1, 1);
}

void Spread(benchmark::State& state) {
  Workload<double> work(state);
  while (state.KeepRunning())
    kernels::Sparse<double>().spread(work.rows, work.width, work.values.data(), work.point, work.out);
  work.Report(3, 2);
}

void Normal(benchmark::State& state) {
  Workload<float> work(state);
  while (state.KeepRunning())
    kernels::Sparse<float>().normal(work.rows, work.width, nullptr, work.point, work.step, work.out);
  work.Report(4, 4);
}

void InvertBlocks(benchmark::State& state) {
  Workload<float> work(state);
  const std::vector<float> shift(work.rank, 1e-3F);
  std::vector<float> blocks(work.side * work.rank * work.rank + work.width);
  while (state.KeepRunning()) {
    kernels::Sparse<float>().invert_blocks(work.rows, {work.rank, nullptr, 1.001F, shift.data()},
                                           work.point.right, blocks.data());
  }
  work.Report(1, work.rank * 1.125);
}

void MultiplyBlocks(benchmark::State& state) {
  Workload<float> work(state);
  const std::vector<float> blocks(work.side * work.rank * work.rank + work.width, 1);
  while (state.KeepRunning()) {
    kernels::Sparse<float>().multiply_blocks(work.side, work.rank, blocks.data(), work.point.left,
                                             work.out.left);
  }
  ReportAgainstLimits(state, sizeof(float) * static_cast<double>(blocks.size()),
                      2 * static_cast<double>(blocks.size()));
}

void Sizes(benchmark::internal::Benchmark* benchmark) {
  benchmark->ArgNames({"side", "rank"})->Unit(benchmark::kMicrosecond);
  benchmark->Args({1000, 5})->Args({1000, 10})->Args({1000, 30})->Args({12'500, 10})->Args({125'000, 10});
}

BENCHMARK(Sample)->Apply(Sizes);
BENCHMARK(Spread)->Apply(Sizes);
BENCHMARK(Normal)->Apply(Sizes);
BENCHMARK(InvertBlocks)->Apply(Sizes);
BENCHMARK(MultiplyBlocks)->Apply(Sizes);

}  // namespace
}  // namespace lowrank::bench
