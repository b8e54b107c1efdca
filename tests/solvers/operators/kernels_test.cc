// The dense kernels against their plain references, on every target that this CPU runs.
#include <gtest/gtest.h>
#include <hwy/targets.h>
#include <rapidcheck.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>
#include <set>
#include <vector>

#include "solvers/kernels/butterflies.h"
#include "solvers/kernels/cauchy.h"
#include "solvers/kernels/rows.h"
#include "solvers/linalg/fourier.h"
#include "solvers/linalg/random.h"

namespace lowrank::kernels {
namespace {

int Between(int least, int most) { return *rc::gen::resize(100, rc::gen::inRange(least, most + 1)); }

template <typename T>
std::vector<T> Uniform(std::int64_t size, Random& random) {
  std::vector<T> values(size);
  for (T& value : values) value = static_cast<T>(2 * random.Uniform() - 1);
  return values;
}

template <typename T>
void AssertNear(const std::vector<T>& tuned, const std::vector<T>& plain, double tolerance) {
  for (std::size_t k = 0; k < plain.size(); ++k) {
    RC_ASSERT(std::abs(tuned[k] - plain[k]) <= tolerance * (1 + std::abs(plain[k])));
  }
}

void CheckOnEveryTarget(void (*property)(Random&)) {
  std::set<const void*> tested;
  for (const std::int64_t target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    if (!tested.insert(&Rows<float>()).second) continue;
    EXPECT_TRUE(rc::check(hwy::TargetName(target), [=] {
      Random random(*rc::gen::arbitrary<std::uint64_t>());
      property(random);
    }));
  }
  hwy::SetSupportedTargetsForTest(0);
  EXPECT_FALSE(tested.empty());
}

// Arrays are exactly as long as they must be, so a sanitizer sees any access past their ends.
template <typename S>
void CheckProducts(Random& random) {
  using T = Working<S>;
  const std::int64_t count = Between(1, 11);
  const std::int64_t length = Between(1, 70);
  const std::int64_t width = Between(1, 9);
  const std::int64_t stride = length + Between(0, 3);
  const int wanted = Between(1, 3);
  std::vector<S> a((count - 1) * stride + length);
  RowsReference<S>().narrow(std::ssize(a), 1, Uniform<double>(std::ssize(a), random).data(), a.data());
  const std::vector<T> vectors = Uniform<T>(width * length, random);
  const std::vector<T> coefficients = Uniform<T>(count * width, random);
  const std::vector<T> before = Uniform<T>((count + length) * width, random);
  const auto run = [&](const RowKernels<S>& kernel) {
    std::vector<T> out = before;
    kernel.multiply({.a = {a.data(), stride},
                     .count = count,
                     .length = length,
                     .width = width,
                     .vectors = {vectors.data(), length},
                     .dots = {wanted != 1 ? out.data() : nullptr, width},
                     .coefficients = {coefficients.data(), width},
                     .sums = {wanted != 2 ? &out[count * width] : nullptr, length}});
    return out;
  };
  AssertNear(run(Rows<S>()), run(RowsReference<S>()), std::is_same_v<S, double> ? 1e-13 : 1e-5);
}

TEST(RowKernels, MultiplyAsTheReferenceDoes) {
  CheckOnEveryTarget(CheckProducts<double>);
  CheckOnEveryTarget(CheckProducts<float>);
  CheckOnEveryTarget(CheckProducts<Half>);
}

TEST(RowKernels, NarrowToTheNearestNumbers) {
  CheckOnEveryTarget([](Random& random) {
    const std::int64_t size = Between(1, 40);
    const std::vector<double> in = Uniform<double>(size, random);
    const double scale = std::ldexp(1.0, Between(-20, 15));
    std::vector<float> tuned(size), plain(size);
    Rows<float>().narrow(size, scale, in.data(), tuned.data());
    RowsReference<float>().narrow(size, scale, in.data(), plain.data());
    RC_ASSERT(tuned == plain);
    for (const RowKernels<Half>* kernel : {&Rows<Half>(), &RowsReference<Half>()}) {
      std::vector<Half> halves(size);
      kernel->narrow(size, scale, in.data(), halves.data());
      for (std::int64_t k = 0; k < size; ++k) {
        RC_ASSERT(std::abs(ToFloat(halves[k]) - plain[k]) <= 0x1p-10 * std::abs(plain[k]) + 0x1p-24);
      }
    }
  });
}

TEST(CauchyKernel, WeighsAsTheReferenceDoes) {
  CheckOnEveryTarget([](Random& random) {
    const std::int64_t count = Between(1, 11);
    const std::int64_t length = Between(1, 90);
    const std::int64_t rank = Between(0, 6);
    const std::vector<double> y = Uniform<double>(count * length, random);
    const std::vector<double> left = Uniform<double>(count * rank, random);
    const std::vector<double> right = Uniform<double>(rank * length, random);
    std::vector<float> sharpness = Uniform<float>(count + length, random);
    for (float& value : sharpness) value = std::abs(value);
    const auto run = [&](auto kernel) {
      std::vector<float> out(count * length + count + length);
      const CauchyTotals totals = kernel({.y = {y.data(), length},
                                          .count = count,
                                          .length = length,
                                          .rank = rank,
                                          .left = {left.data(), rank},
                                          .right = {right.data(), length},
                                          .scale = 0.25,
                                          .bound = 1.5,
                                          .row_sharpness = sharpness.data(),
                                          .col_sharpness = &sharpness[count],
                                          .pulls = {out.data(), length},
                                          .row_weights = &out[count * length],
                                          .col_weights = &out[count * length + count]});
      for (const double total : {totals.squares, totals.magnitudes, totals.weighted_squares, totals.within}) {
        out.push_back(static_cast<float>(total));
      }
      return out;
    };
    AssertNear(run(WeighResiduals), run(WeighResidualsReference), 1e-4);
  });
}

TEST(Butterflies, MatchTheReference) {
  CheckOnEveryTarget([](Random& random) {
    const int radix = *rc::gen::element(2, 3, 4, 5, 7);
    const std::int64_t gap = Between(1, 5);
    const std::int64_t points = radix * gap * Between(1, 3);
    std::vector<std::complex<double>> roots(radix), twiddles(radix * gap, 1);
    for (int q = 0; q < radix; ++q) roots[q] = std::polar(1.0, -2 * std::numbers::pi * q / radix);
    for (std::int64_t k = 0; k < radix * gap; ++k) {
      if (k % radix != 0) twiddles[k] = std::polar(1.0, 6 * random.Uniform());
    }
    std::vector<double> plain = Uniform<double>(points * kPanelPoint, random);
    Buffer<double> panel;
    std::ranges::copy(plain, panel.Resize(std::ssize(plain)));
    Butterflies({radix, gap, roots.data(), twiddles.data()}, points, panel.data());
    ButterfliesReference({radix, gap, roots.data(), twiddles.data()}, points, plain.data());
    AssertNear(std::vector(panel.data(), panel.data() + plain.size()), plain, 1e-13);
  });
}

TEST(Fourier, IsTheDiscreteTransformAtEveryLength) {
  ThreadPool pool(1);
  const Team team(pool, 1);
  Random random(1);
  Buffer<double> scratch;
  std::vector<Index> lengths = {210, 256, 257, 343};
  for (Index length = 1; length <= 40; ++length) lengths.push_back(length);
  for (const Index length : lengths) {
    const Index signals = 1 + length % 11;
    const std::vector<double> in = Uniform<double>(2 * length * signals, random);
    std::vector<double> out = in;
    Fourier(length).Transform(team, {out.data(), &out[1]}, signals, 2 * length, scratch);
    for (Index at = 0; at < length * signals; ++at) {
      std::complex<double> sum;
      for (Index j = 0, first = at - at % length; j < length; ++j) {
        const double turns = static_cast<double>(j * at % length) / static_cast<double>(length);
        sum += std::complex(in[2 * (first + j)], in[2 * (first + j) + 1]) *
               std::polar(1.0, -2 * std::numbers::pi * turns);
      }
      ASSERT_LT(std::abs(sum - std::complex(out[2 * at], out[2 * at + 1])), 1e-12) << "length " << length;
    }
  }
}

}  // namespace
}  // namespace lowrank::kernels
