// Unnormalised discrete Fourier transforms of any length, in O(n log n).
#pragma once

#include <complex>
#include <vector>

#include "solvers/kernels/buffer.h"
#include "solvers/parallel/team.h"

namespace lowrank {

// Complex numbers whose parts may lie anywhere: number k is real[k * stride] + i imag[k * stride].
// Transforming with the two parts exchanged gives the adjoint transform.
struct ComplexSpan {
  double* real = nullptr;
  double* imag = nullptr;
  Index stride = 2;

  [[nodiscard]] ComplexSpan Exchanged() const { return {imag, real, stride}; }
};

// Mixed-radix for a length whose prime factors are at most 7, and Bluestein's convolution otherwise.
class Fourier {
 public:
  explicit Fourier(Index length);

  // In place, on `count` signals whose first numbers are `spacing` doubles apart.
  void Transform(const Team& team, ComplexSpan first, Index count, Index spacing,
                 kernels::Buffer<double>& scratch) const;

 private:
  using Complex = std::complex<double>;

  struct Stage {
    int radix;
    Index gap;
    std::vector<Complex> roots, twiddles;
  };

  void PlanStages();
  void PlanConvolution();
  // Leaves frequency k at point place_[k].
  void RunStages(double* panel) const;
  void Convolve(double* panel, double* spare) const;

  Index length_;
  Index padded_;  // the length that the stages transform
  std::vector<Stage> stages_;
  std::vector<Index> place_;
  std::vector<Complex> chirp_, chirp_spectrum_;  // empty unless the length is padded
};

// Of a height x width image stored by rows.
class Fourier2d {
 public:
  Fourier2d(Index height, Index width) : height_(height), width_(width), columns_(height), rows_(width) {}

  void Transform(const Team& team, ComplexSpan image, kernels::Buffer<double>& scratch) const;

 private:
  Index height_, width_;
  Fourier columns_, rows_;
};

}  // namespace lowrank
