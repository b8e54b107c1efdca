// Every tuned kernel against its plain reference, on every target that this CPU runs.
#include <gtest/gtest.h>
#include <hwy/targets.h>
#include <rapidcheck.h>

#include <algorithm>
#include <cmath>
#include <set>
#include <vector>

#include "solvers/kernels/buffer.h"
#include "solvers/kernels/sparse.h"
#include "solvers/linalg/random.h"

namespace lowrank::kernels {
namespace {

// A random pattern, with empty rows, and random packed factors. Run returns everything a kernel wrote.
template <typename T>
class Trial {
 public:
  Trial(int rows, int cols, int rank, std::uint64_t seed)
      : rows_(rows), cols_(cols), rank_(rank), width_(PaddedWidth(rank)), random_(seed) {
    for (int i = 0; i < rows; ++i) {
      const double share = i % 5 == 4 ? 0 : random_.Uniform();
      for (int j = 0; j < cols; ++j) {
        if (random_.Uniform() >= share) continue;
        column_.push_back(j);
        values_.push_back(static_cast<T>(random_.Uniform()));
      }
      start_.push_back(std::ssize(column_));
    }
    Fill(point_);
    Fill(step_);
  }

  std::vector<std::vector<T>> Run(const SparseKernels<T>& kernel) {
    const SparseRows rows{start_.data(), start_.data() + 1, column_.data(), rows_ / 4, rows_};
    const FactorPair<const T> point{point_.data(), point_.data() + rows_ * width_};
    const FactorPair<const T> step{step_.data(), step_.data() + rows_ * width_};
    std::vector<std::vector<T>> results;
    const auto record = [&](const auto& call) {
      T* const out = out_.Resize(size());
      std::copy_n(step_.data(), size(), out);
      call(FactorPair<T>{out, out + rows_ * width_});
      results.emplace_back(out, out + size());
    };
    record([&](auto out) { kernel.spread(rows, width_, values_.data(), point, out); });
    record([&](auto out) { kernel.spread(rows, width_, values_.data(), point, {out.left, nullptr}); });
    record([&](auto out) { kernel.spread(rows, width_, values_.data(), point, {nullptr, out.right}); });
    record([&](auto out) { kernel.normal(rows, width_, nullptr, point, step, out); });
    record([&](auto out) { kernel.normal(rows, width_, values_.data(), point, step, out); });
    record([&](auto out) { kernel.add_scaled_columns(rows_, width_, point.right, point.left, out.left); });
    record([&](auto out) { kernel.axpby(size() - 3, 2, point.left + 1, -3, out.left + 2); });
    results.push_back({1, kernel.dot(size() - 3, point.left + 1, point.left + 1)});
    kernel.sample(rows, width_, point, results.emplace_back(values_.size()).data());
    if (rank_ > kMostBlockRank) return results;

    const std::vector<T> shift(rank_, 2);
    for (const T* weights : {static_cast<const T*>(nullptr), static_cast<const T*>(values_.data())}) {
      std::vector<T> blocks(rows_ * rank_ * rank_ + width_, 7);
      kernel.invert_blocks(rows, {rank_, weights, T{1.01}, shift.data()}, point.right, blocks.data());
      record([&](auto out) { kernel.multiply_blocks(rows_, rank_, blocks.data(), point.left, out.left); });
      results.push_back(blocks);
      for (const BlockStage stage : {BlockStage::kSum, BlockStage::kInvert}) {
        kernel.invert_blocks(rows, {rank_, weights, T{1.01}, shift.data(), stage}, point.right,
                             blocks.data());
        results.push_back(blocks);
      }
    }
    return results;
  }

 private:
  [[nodiscard]] std::int64_t size() const { return (rows_ + cols_) * width_; }

  void Fill(Buffer<T>& buffer) {
    T* const values = buffer.Resize(size());
    for (std::int64_t k = 0; k < size(); ++k) values[k] = k % width_ < rank_ ? random_.Uniform() - 0.5 : 0;
  }

  std::int64_t rows_, cols_;
  int rank_, width_;
  Random random_;
  std::vector<std::int64_t> start_ = {0};
  std::vector<std::int32_t> column_;
  std::vector<T> values_;
  Buffer<T> point_, step_, out_;
};

template <typename T>
void CheckAgainstReference(int rows, int cols, int rank, std::uint64_t seed, double tolerance) {
  Trial<T> trial(rows, cols, rank, seed);
  const auto tuned = trial.Run(Sparse<T>());
  const auto plain = trial.Run(SparseReference<T>());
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
      const int rows = *rc::gen::inRange(1, 12);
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
