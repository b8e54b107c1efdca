// Times the whole import, from a file in the page cache to a checked dataset, beside a plain copy of the
// file.
#include <benchmark/benchmark.h>
#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <random>
#include <vector>

#include "server/formats/export.h"
#include "server/formats/io/source.h"
#include "server/formats/npz.h"
#include "tests/fuzz/scratch.h"

namespace lowrank::formats {
namespace {

constexpr int kSide = 12'500;
constexpr int kCellsInARow = 80;  // a million in all

std::vector<Cell> DrawCells(bool shuffled, std::mt19937_64& random) {
  constexpr int kStretch = kSide / kCellsInARow;
  std::vector<Cell> cells;
  for (int row = 0; row < kSide; ++row) {
    for (int k = 0; k < kCellsInARow; ++k)
      cells.push_back({row, (k * kStretch) + static_cast<int>(random() % kStretch)});
  }
  if (shuffled) std::ranges::shuffle(cells, random);
  return cells;
}

template <class Action>
double SecondsFor(const Action& action) {
  const auto start = std::chrono::steady_clock::now();
  action();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

void TimeImport(benchmark::State& state, const std::filesystem::path& file) {
  double importing = 0;
  double copying = 0;
  for ([[maybe_unused]] const auto round : state) {
    Scratch scratch;
    copying += SecondsFor([&] { Save(*OpenFile(file), scratch.NewPath()); });
    const double seconds = SecondsFor([&] { ImportFile(file, "", {}, scratch.NewPath()); });
    state.SetIterationTime(seconds);
    importing += seconds;
  }
  const auto megabytes = static_cast<double>(std::filesystem::file_size(file)) / 1e6;
  state.counters["MB"] = megabytes;
  state.counters["MB/s"] = megabytes * static_cast<double>(state.iterations()) / importing;
  state.counters["times_a_copy"] = importing / copying;
}

using LineWriter = std::string (*)(Cell, double);

std::string RatingLine(Cell cell, double value) {
  return fmt::format("{},{},{}\n", cell.row, cell.col, static_cast<int>(10 * value) / 2.0);
}

std::string MeasurementLine(Cell cell, double value) {
  return fmt::format("station {},sensor {},{}\n", cell.row, cell.col, value);
}

void LongCsv(benchmark::State& state, LineWriter line, bool shuffled) {
  std::mt19937_64 random(1);
  std::uniform_real_distribution<double> value(0.1, 1.1);
  std::string text = "row,col,value\n";
  for (const Cell cell : DrawCells(shuffled, random)) text += line(cell, value(random));
  Scratch scratch;
  TimeImport(state, scratch.Save(text));
}

void Npz(benchmark::State& state) {
  std::mt19937_64 random(1);
  std::vector<std::int32_t> rows;
  std::vector<std::int32_t> cols;
  for (const Cell cell : DrawCells(/*shuffled=*/true, random)) {
    rows.push_back(static_cast<std::int32_t>(cell.row));
    cols.push_back(static_cast<std::int32_t>(cell.col));
  }
  const std::vector<double> data(rows.size(), 1.5);
  const std::vector<ArrayView> arrays = {
      {"row", Scalar::kInt32, {std::ssize(rows)}, std::as_bytes(std::span(rows))},
      {"col", Scalar::kInt32, {std::ssize(cols)}, std::as_bytes(std::span(cols))},
      {"data", Scalar::kFloat64, {std::ssize(data)}, std::as_bytes(std::span(data))},
  };
  Scratch scratch;
  const std::filesystem::path file = scratch.NewPath();
  WriteNpz(file, arrays);
  TimeImport(state, file);
}

void Settings(benchmark::internal::Benchmark* run) {
  run->UseManualTime()->Unit(benchmark::kMillisecond)->Iterations(7);
}

BENCHMARK_CAPTURE(LongCsv, ratings_by_row, RatingLine, false)->Apply(Settings);
BENCHMARK_CAPTURE(LongCsv, ratings_shuffled, RatingLine, true)->Apply(Settings);
BENCHMARK_CAPTURE(LongCsv, measurements_by_row, MeasurementLine, false)->Apply(Settings);
BENCHMARK_CAPTURE(LongCsv, measurements_shuffled, MeasurementLine, true)->Apply(Settings);
BENCHMARK(Npz)->Apply(Settings);

}  // namespace
}  // namespace lowrank::formats
