#include <numeric>
#include <type_traits>

#include "solvers/kernels/passes.h"

namespace lowrank::kernels {
namespace {

template <typename T>
T Dot(int width, const T* left, std::int64_t i, const T* right, std::int64_t j) {
  return std::inner_product(left + i * width, left + (i + 1) * width, right + j * width, T{0});
}

template <typename T>
void SpreadOne(const PassOperands<T>& p, std::int64_t i, std::int64_t j, T value) {
  for (int k = 0; k < p.width; ++k) {
    if (p.out.left != nullptr) p.out.left[i * p.width + k] += value * p.point.right[j * p.width + k];
    if (p.out.right != nullptr) p.out.right[j * p.width + k] += value * p.point.left[i * p.width + k];
  }
}

template <typename T>
T ValueOf(const PassOperands<T>& p, std::int64_t e, std::int64_t place) {
  return p.values != nullptr ? p.values[std::is_same_v<T, float> ? place : e] : 1;
}

template <typename T>
void Spread(const Tile& tile, const PassOperands<T>& p) {
  ForEntries(tile, [&](auto e, auto place, auto i, auto j) { SpreadOne(p, i, j, ValueOf(p, e, place)); });
}

template <typename T>
void Normal(const Tile& tile, const PassOperands<T>& p) {
  ForEntries(tile, [&](auto e, auto place, auto i, auto j) {
    T change = 0;
    if (p.out.right != nullptr) change += Dot(p.width, p.step.left, i, p.point.right, j);
    if (p.out.left != nullptr) change += Dot(p.width, p.point.left, i, p.step.right, j);
    SpreadOne(p, i, j, ValueOf(p, e, place) * change);
  });
}

}  // namespace

template <typename T>
const PassKernels<T>& PassesReference() {
  static constexpr PassKernels<T> kKernels = {Spread<T>, Normal<T>};
  return kKernels;
}

template const PassKernels<float>& PassesReference();
template const PassKernels<double>& PassesReference();

void SampleReference(const Tile& tile, int width, FactorPair<const double> point, double* out) {
  ForEntries(tile, [&](auto e, auto /*place*/, auto i, auto j) {
    out[e] = Dot(width, point.left, i, point.right, j);
  });
}

}  // namespace lowrank::kernels
