// How the kernels see a packed row. Included once for each of Highway's targets.
#if defined(LOWRANK_KERNELS_LAYOUT_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef LOWRANK_KERNELS_LAYOUT_INL_H
#undef LOWRANK_KERNELS_LAYOUT_INL_H
#else
#define LOWRANK_KERNELS_LAYOUT_INL_H
#endif

#include <hwy/highway.h>

#include <algorithm>
#include <array>
#include <cstdint>

HWY_BEFORE_NAMESPACE();
namespace lowrank::kernels::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

// A packed row as vectors. If kVectors is not zero their number is fixed, and they can live in registers.
template <typename T, int kMostLanes, int kVectors>
struct Layout {
  using Tag = hn::CappedTag<T, kMostLanes>;
  using Vec = hn::Vec<Tag>;
  static constexpr std::int64_t kLanes = hn::MaxLanes(Tag());
  static constexpr int kHeld = kVectors;

  std::int64_t runtime_width;

  [[nodiscard]] HWY_INLINE std::int64_t width() const { return kHeld > 0 ? kHeld * kLanes : runtime_width; }
  [[nodiscard]] HWY_INLINE std::int64_t vectors() const { return width() / kLanes; }
  static HWY_INLINE Vec Load(const T* row, std::int64_t v) { return hn::Load(Tag(), row + v * kLanes); }
  static HWY_INLINE void Store(Vec x, T* row, std::int64_t v) { hn::Store(x, Tag(), row + v * kLanes); }
  static HWY_INLINE void Add(Vec a, Vec b, T* row, std::int64_t v) {
    Store(hn::MulAdd(a, b, Load(row, v)), row, v);
  }
};

// Rows of up to kMostHeld vectors get code of their own.
template <typename T, int kWidth, int kMostHeld>
constexpr auto FixedLayout() {
  constexpr int kVectors = kWidth / hn::MaxLanes(hn::CappedTag<T, kWidth>());
  if constexpr (kVectors <= kMostHeld) {
    return Layout<T, std::min(kWidth, 16), kVectors>{kWidth};
  } else {
    return Layout<T, 16, 0>{kWidth};
  }
}

template <typename Kernel, typename T, typename... Args>
HWY_INLINE auto RunAtWidth(int width, const Args&... args) {
  constexpr int kMostHeld = Kernel::kMostHeld;
  if (width == 4) return Kernel::Run(FixedLayout<T, 4, kMostHeld>(), args...);
  if (width == 8) return Kernel::Run(FixedLayout<T, 8, kMostHeld>(), args...);
  if (width == 16) return Kernel::Run(FixedLayout<T, 16, kMostHeld>(), args...);
  if (width == 32) return Kernel::Run(FixedLayout<T, 32, kMostHeld>(), args...);
  return Kernel::Run(Layout<T, 16, 0>{width}, args...);
}

}  // namespace lowrank::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
