#include "solvers/linalg/fourier.h"

#include <algorithm>
#include <array>
#include <numbers>
#include <utility>

#include "solvers/kernels/butterflies.h"

namespace lowrank {
namespace {

using kernels::kPanelPoint;
using kernels::kPanelSignals;

constexpr std::array kRadices = {4, 2, 3, 5, 7};

bool HasOnlySmallFactors(Index length) {
  for (const int radix : kRadices) {
    while (length % radix == 0) length /= radix;
  }
  return length == 1;
}

// exp(-2 pi i part / whole).
std::complex<double> Root(Index part, Index whole) {
  return std::polar(1.0,
                    -2 * std::numbers::pi * static_cast<double>(part % whole) / static_cast<double>(whole));
}

// to = from times factor, for one point of a panel. The points may be the same.
void MultiplyPoint(const double* from, std::complex<double> factor, bool conjugate, double* to) {
  std::array<double, kPanelPoint> product{};
  const double sign = conjugate ? -1 : 1;
  for (Index s = 0; s < kPanelSignals; ++s) {
    product[s] = from[s] * factor.real() - from[kPanelSignals + s] * factor.imag();
    product[kPanelSignals + s] = sign * (from[s] * factor.imag() + from[kPanelSignals + s] * factor.real());
  }
  std::ranges::copy(product, to);
}

}  // namespace

Fourier::Fourier(Index length) : length_(length), padded_(length) {
  if (!HasOnlySmallFactors(length)) padded_ = 2 * length - 1;
  while (!HasOnlySmallFactors(padded_)) ++padded_;
  PlanStages();
  if (padded_ != length_) PlanConvolution();
}

void Fourier::PlanStages() {
  Index block = padded_;
  for (const int radix : kRadices) {
    for (; block % radix == 0; block /= radix) {
      Stage stage{radix, block / radix, {}, {}};
      for (int q = 0; q < radix; ++q) stage.roots.push_back(Root(q, radix));
      for (Index at = 0; at < block; ++at) stage.twiddles.push_back(Root(at / radix * (at % radix), block));
      stages_.push_back(std::move(stage));
    }
  }
  place_.resize(padded_);
  for (Index frequency = 0; frequency < padded_; ++frequency) {
    Index digits = frequency;
    for (const Stage& stage : stages_) {
      place_[frequency] += digits % stage.radix * stage.gap;
      digits /= stage.radix;
    }
  }
}

// As 2 j k = j^2 + k^2 - (j - k)^2, the transform is a convolution with a chirp, between two more chirps.
void Fourier::PlanConvolution() {
  kernels::Buffer<double> buffer;
  double* const panel = buffer.Resize(padded_ * kPanelPoint);
  std::fill_n(panel, padded_ * kPanelPoint, 0);
  for (Index k = 0; k < length_; ++k) {
    chirp_.push_back(Root(k * k, 2 * length_));
    for (const Index point : {k, (padded_ - k) % padded_}) {
      panel[point * kPanelPoint] = chirp_[k].real();
      panel[point * kPanelPoint + kPanelSignals] = -chirp_[k].imag();
    }
  }
  RunStages(panel);
  for (const Index point : place_) {
    const Complex value(panel[point * kPanelPoint], panel[point * kPanelPoint + kPanelSignals]);
    chirp_spectrum_.push_back(value / static_cast<double>(padded_));
  }
}

void Fourier::RunStages(double* panel) const {
  for (const Stage& stage : stages_) {
    kernels::Butterflies({stage.radix, stage.gap, stage.roots.data(), stage.twiddles.data()}, padded_, panel);
  }
}

// The inverse transform is the conjugate of the transform of the conjugate.
void Fourier::Convolve(double* panel, double* spare) const {
  for (Index k = 0; k < length_; ++k) {
    MultiplyPoint(panel + k * kPanelPoint, chirp_[k], false, panel + k * kPanelPoint);
  }
  std::fill(panel + length_ * kPanelPoint, panel + padded_ * kPanelPoint, 0);
  RunStages(panel);
  for (Index k = 0; k < padded_; ++k) {
    MultiplyPoint(panel + place_[k] * kPanelPoint, chirp_spectrum_[k], true, spare + k * kPanelPoint);
  }
  RunStages(spare);
  for (Index k = 0; k < length_; ++k) {
    MultiplyPoint(spare + place_[k] * kPanelPoint, std::conj(chirp_[k]), true, panel + k * kPanelPoint);
  }
}

void Fourier::Transform(const Team& team, ComplexSpan first, Index count, Index spacing,
                        kernels::Buffer<double>& scratch) const {
  if (length_ == 1) return;
  const bool direct = chirp_.empty();
  double* const panel = scratch.Resize(padded_ * kPanelPoint * (direct ? 1 : 2));
  for (Index signal = 0; signal < count; signal += kPanelSignals) {
    if (signal % (32 * kPanelSignals) == 0) team.Poll();
    const Index signals = std::min(kPanelSignals, count - signal);
    if (signals < kPanelSignals) std::fill_n(panel, length_ * kPanelPoint, 0);
    for (Index k = 0; k < length_; ++k) {
      double* const point = panel + k * kPanelPoint;
      for (Index s = 0, at = signal * spacing + k * first.stride; s < signals; ++s, at += spacing) {
        point[s] = first.real[at];
        point[kPanelSignals + s] = first.imag[at];
      }
    }
    direct ? RunStages(panel) : Convolve(panel, panel + padded_ * kPanelPoint);
    for (Index k = 0; k < length_; ++k) {
      const double* const point = panel + (direct ? place_[k] : k) * kPanelPoint;
      for (Index s = 0, at = signal * spacing + k * first.stride; s < signals; ++s, at += spacing) {
        first.real[at] = point[s];
        first.imag[at] = point[kPanelSignals + s];
      }
    }
  }
}

void Fourier2d::Transform(const Team& team, ComplexSpan image, kernels::Buffer<double>& scratch) const {
  rows_.Transform(team, image, height_, width_ * image.stride, scratch);
  columns_.Transform(team, {image.real, image.imag, width_ * image.stride}, width_, image.stride, scratch);
}

}  // namespace lowrank
