// The entries operator's hot loops on one thread, for a square matrix with eight entries a row for each rank.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <vector>

#include "bench/kernels/limits.h"
#include "solvers/kernels/blocks.h"
#include "solvers/linalg/dense.h"
#include "solvers/operators/packed.h"
#include "solvers/operators/tiles.h"

namespace lowrank::bench {
namespace {

SparsePattern DrawPattern(Index side, int rank) {
  Random random(1);
  SparsePattern pattern;
  std::vector<std::int32_t> columns;
  pattern.by_row.start = {0};
  for (Index i = 0; i < side; ++i) {
    const Index count = 6 * Index{rank} + static_cast<Index>(random() % (4 * rank + 1));
    for (Index k = 0; k < count; ++k) columns.push_back(static_cast<std::int32_t>(random() % side));
    std::sort(columns.end() - count, columns.end());
    pattern.by_row.start.push_back(std::ssize(columns));
  }
  std::ranges::copy(columns, pattern.by_row.index.Resize(std::ssize(columns)));
  pattern.by_column.start.resize(side + 1);
  return pattern;
}

template <typename T>
class Workload {
 public:
  explicit Workload(benchmark::State& state)
      : side(state.range(0)),
        rank(static_cast<int>(state.range(1))),
        team(pool, 1),
        pattern(DrawPattern(side, rank)),
        tiles(team, pattern),
        values(tiles.entries(), 1),
        state_(state) {
    Random random(2);
    for (Packed<T>* factors : {&point, &step, &out})
      factors->Pack(team, RandomMatrix(2 * side, rank, random));
  }

  // Times a pass into the halves of the output that are asked for.
  void Spread(typename SpreadingPass<T>::Kernel kernel, bool left, bool right) {
    const bool normal = kernel == kernels::Passes<T>().normal;
    const kernels::PassOperands<T> operands{point.width(),
                                            normal ? nullptr : values.data(),
                                            point.Halves(side),
                                            normal ? step.Halves(side) : kernels::FactorPair<const T>(),
                                            {left ? out.row(0) : nullptr, right ? out.row(side) : nullptr}};
    SpreadingPass<T> pass;
    while (state_.KeepRunning()) pass.Run(team, tiles, kernel, operands);
  }

  // For each entry: the factor rows read or written at random, and the multiply-adds for each rank.
  void Report(double rows_moved, double multiply_adds) {
    const auto entries = static_cast<double>(tiles.entries());
    state_.SetItemsProcessed(state_.iterations() * tiles.entries());
    ReportAgainstLimits(state_, entries * (sizeof(std::uint16_t) + rows_moved * point.width() * sizeof(T)),
                        entries * 2 * multiply_adds * rank * sizeof(T) / sizeof(float));
  }

  const Index side;
  const int rank;
  ThreadPool pool{1};
  Team team;
  const SparsePattern pattern;
  const Tiles tiles;
  std::vector<T> values;
  Packed<T> point, step, out;

 private:
  benchmark::State& state_;
};

void Sample(benchmark::State& state) {
  Workload<double> work(state);
  while (state.KeepRunning()) {
    work.tiles.Sample(work.team, work.point.width(), work.point.Halves(work.side), work.values.data());
  }
  work.Report(1, 1);
}

void Gradient(benchmark::State& state) {
  Workload<float> work(state);
  work.Spread(kernels::Passes<float>().spread, /*left=*/true, /*right=*/true);
  work.Report(3, 2);
}

void NormalToRows(benchmark::State& state) {
  Workload<float> work(state);
  work.Spread(kernels::Passes<float>().normal, /*left=*/true, /*right=*/false);
  work.Report(2, 2);
}

void NormalToColumns(benchmark::State& state) {
  Workload<float> work(state);
  work.Spread(kernels::Passes<float>().normal, /*left=*/false, /*right=*/true);
  work.Report(3, 2);
}

void InvertBlocks(benchmark::State& state) {
  Workload<float> work(state);
  const std::vector<float> shift(work.rank, 1e-3F);
  std::vector<float> blocks(work.side * work.rank * work.rank);
  while (state.KeepRunning()) {
    kernels::Blocks<float>().invert(work.pattern.by_row.Rows(0, work.side),
                                    {work.rank, nullptr, 1.001F, shift.data()}, work.point.row(work.side),
                                    blocks.data());
  }
  // Half of each symmetric matrix, and an eighth as much again to invert it.
  work.Report(1, (work.rank + 1) / 2.0 * 1.125);
}

void MultiplyBlocks(benchmark::State& state) {
  Workload<float> work(state);
  const std::vector<float> blocks(work.side * work.rank * work.rank + work.point.width(), 1);
  while (state.KeepRunning()) {
    kernels::Blocks<float>().multiply(work.side, work.rank, blocks.data(), work.point.row(0),
                                      work.out.row(0));
  }
  ReportAgainstLimits(state, sizeof(float) * static_cast<double>(blocks.size()),
                      2 * static_cast<double>(blocks.size()));
}

void Sizes(benchmark::internal::Benchmark* benchmark) {
  benchmark->ArgNames({"side", "rank"})->Unit(benchmark::kMicrosecond);
  benchmark->Args({1000, 5})->Args({1000, 10})->Args({1000, 30})->Args({12'500, 10})->Args({125'000, 10});
}

BENCHMARK(Sample)->Apply(Sizes);
BENCHMARK(Gradient)->Apply(Sizes);
BENCHMARK(NormalToRows)->Apply(Sizes);
BENCHMARK(NormalToColumns)->Apply(Sizes);
BENCHMARK(InvertBlocks)->Apply(Sizes);
BENCHMARK(MultiplyBlocks)->Apply(Sizes);

}  // namespace
}  // namespace lowrank::bench
