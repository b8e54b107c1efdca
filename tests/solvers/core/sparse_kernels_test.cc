// Every tuned kernel against its plain reference, on every target that this CPU runs.
#include <gtest/gtest.h>
#include <hwy/targets.h>
#include <rapidcheck.h>

#include <algorithm>
#include <cmath>
#include <set>
#include <vector>

#include "solvers/kernels/blocks.h"
#include "solvers/kernels/buffer.h"
#include "solvers/linalg/random.h"
#include "solvers/operators/tiles.h"

namespace lowrank::kernels {
namespace {

// A random pattern, with empty rows, and random packed factors. Run returns everything a kernel wrote.
template <typename T>
class Trial {
 public:
  Trial(int rows, int cols, int rank, std::uint64_t seed)
      : rows_(rows), cols_(cols), rank_(rank), width_(PaddedWidth(rank)), random_(seed) {
    std::int32_t* const column = pattern_.by_row.index.Resize(rows_ * cols_);
    pattern_.by_row.start = {0};
    pattern_.by_column.start.resize(cols + 1);
    for (int i = 0; i < rows; ++i) {
      const double share = i % 5 == 4 ? 0 : random_.Uniform();
      for (int j = 0; j < cols; ++j) {
        if (random_.Uniform() >= share) continue;
        column[values_.size()] = j;
        values_.push_back(static_cast<T>(random_.Uniform()));
      }
      pattern_.by_row.start.push_back(std::ssize(values_));
    }
    Fill(point_);
    Fill(step_);
  }

  std::vector<std::vector<T>> Run(bool tuned) {
    results_.clear();
    RunPasses(tuned);
    RunLines(tuned ? Sparse<T>() : SparseReference<T>());
    if (rank_ <= kMostBlockRank) RunBlocks(tuned ? Blocks<T>() : BlocksReference<T>());
    return results_;
  }

 private:
  void RunPasses(bool tuned) {
    ThreadPool pool(1);
    Team team(pool, 1);
    const Tiles tiles(team, pattern_);
    const auto visit = [&](const auto& call) {
      tiles.Visit(
          team, 1, [](Range /*rows*/) { return ColumnArrays(); },
          [&](int /*part*/, const Tile& tile) { call(tile); });
    };
    const PassKernels<T>& kernel = tuned ? Passes<T>() : PassesReference<T>();
    const T* const values = values_.data();
    const T* const ones = nullptr;
    for (const auto& pass :
         {std::pair(kernel.spread, values), {kernel.normal, values}, {kernel.normal, ones}}) {
      for (const int halves : {1, 2, 3}) {
        Record([&](FactorPair<T> out) {
          if (halves == 1) out.right = nullptr;
          if (halves == 2) out.left = nullptr;
          visit([&](const Tile& tile) {
            pass.first(tile, {width_, pass.second, Halves(point_), Halves(step_), out});
          });
        });
      }
    }
    if constexpr (std::is_same_v<T, double>) {
      double* const out = results_.emplace_back(values_.size()).data();
      visit([&](const Tile& tile) { (tuned ? Sample : SampleReference)(tile, width_, Halves(point_), out); });
    }
  }

  void RunLines(const SparseKernels<T>& kernel) {
    const FactorPair<const T> point = Halves(point_);
    Record([&](auto out) { kernel.gather(Lines(), width_, values_.data(), point.right, out.left); });
    Record([&](auto out) { kernel.scatter(Lines(), width_, values_.data(), point.left, out.right); });
    Record([&](auto out) { kernel.add_scaled_columns(rows_, width_, point.right, point.left, out.left); });
    Record([&](auto out) { kernel.add_squares(rows_, width_, point.left, out.left); });
    Record([&](auto out) { kernel.axpby(size() - 3, 2, point.left + 1, -3, out.left + 2); });
    results_.push_back({1, kernel.dot(size() - 3, point.left + 1, point.left + 1)});

    std::vector<double> plain(rows_ * rank_);
    kernel.unpack(rows_, rank_, -3, point.left, plain.data());
    results_.emplace_back(plain.begin(), plain.end());
    Record([&](auto out) { out.right[0] = kernel.pack(rows_, rank_, 2, plain.data(), rank_, out.left); });
    const int fewer = (rank_ + 1) / 2;
    Record([&](auto out) { out.right[0] = kernel.pack(rows_, fewer, 2, plain.data(), rank_, out.left); });
  }

  void RunBlocks(const BlockKernels<T>& kernel) {
    const std::vector<T> shift(rank_, 2);
    for (const T* weights : {static_cast<const T*>(nullptr), static_cast<const T*>(values_.data())}) {
      std::vector<T> blocks(rows_ * rank_ * rank_ + width_, 7);
      for (const BlockStage stage : {BlockStage::kWhole, BlockStage::kSum, BlockStage::kInvert}) {
        const BlockSpec<T> spec{rank_, weights, T{1.01}, shift.data(), stage};
        results_.push_back({kernel.invert(Lines(), spec, Halves(point_).right, blocks.data())});
        results_.push_back(blocks);
      }
      Record([&](auto out) { kernel.multiply(rows_, rank_, blocks.data(), point_.data(), out.left); });
    }
  }

  template <typename Call>
  void Record(const Call& call) {
    T* const out = out_.Resize(size());
    std::copy_n(step_.data(), size(), out);
    call(FactorPair<T>{out, out + rows_ * width_});
    results_.emplace_back(out, out + size());
  }

  [[nodiscard]] SparseRows Lines() const { return pattern_.by_row.Rows(rows_ / 4, rows_); }
  [[nodiscard]] FactorPair<const T> Halves(const Buffer<T>& both) const {
    return {both.data(), both.data() + rows_ * width_};
  }
  [[nodiscard]] std::int64_t size() const { return (rows_ + cols_) * width_; }

  void Fill(Buffer<T>& buffer) {
    T* const values = buffer.Resize(size());
    for (std::int64_t k = 0; k < size(); ++k) values[k] = k % width_ < rank_ ? random_.Uniform() - 0.5 : 0;
  }

  std::int64_t rows_, cols_;
  int rank_, width_;
  Random random_;
  SparsePattern pattern_;
  std::vector<std::vector<T>> results_;
  std::vector<T> values_;
  Buffer<T> point_, step_, out_;
};

template <typename T>
void CheckAgainstReference(int rows, int cols, int rank, std::uint64_t seed, double tolerance) {
  Trial<T> trial(rows, cols, rank, seed);
  const auto tuned = trial.Run(/*tuned=*/true);
  const auto plain = trial.Run(/*tuned=*/false);
  for (std::size_t call = 0; call < plain.size(); ++call) {
    const bool close = std::ranges::equal(
        tuned[call], plain[call], [&](T a, T b) { return std::abs(a - b) <= tolerance * (1 + std::abs(b)); });
    if (!close) RC_FAIL("call " + std::to_string(call) + " differs");
  }
}

TEST(SparseKernels, MatchTheReferenceOnEveryTarget) {
  std::set<const void*> tested;
  for (const std::int64_t target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    if (!tested.insert(&Sparse<float>()).second) continue;
    EXPECT_TRUE(rc::check(hwy::TargetName(target), [] {
      const int rows = *rc::gen::inRange(1, 26);
      const int cols = *rc::gen::inRange(1, 20);
      const int rank =
          *rc::gen::resize(100, rc::gen::oneOf(rc::gen::inRange(1, 18), rc::gen::inRange(1, 70)));
      const auto seed = *rc::gen::arbitrary<std::uint64_t>();
      CheckAgainstReference<float>(rows, cols, rank, seed, 1e-4);
      CheckAgainstReference<double>(rows, cols, rank, seed, 1e-12);
    }));
  }
  hwy::SetSupportedTargetsForTest(0);
  EXPECT_FALSE(tested.empty());
}

}  // namespace
}  // namespace lowrank::kernels
