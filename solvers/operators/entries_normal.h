// The normal equations of the entries operator, solved in the kernels' layout.
#pragma once

#include <optional>

#include "solvers/linalg/conjugate_gradient.h"
#include "solvers/operators/line_blocks.h"
#include "solvers/operators/tiles.h"

namespace lowrank {

// For the step a above b, the system is
//
//   [ B    C ] [ a ]   [ f ]
//   [ C^T  D ] [ b ] = [ g ]
//
// where B and D are the lines' own blocks. Solve eliminates a, and runs CG on D - C^T B^-1 C, preconditioned
// by D. That takes half the iterations of CG on the whole system, for about the same work in each. It needs
// accurate inverses, so where a block is nearly singular the whole system is solved, preconditioned by them.
//
// T is float or double. On a shard of the entries, the system is that of all the shards.
template <typename T>
class EntriesNormal final : private CgVectors {
 public:
  EntriesNormal(Context& context, const SparsePattern& pattern, const Tiles& tiles);

  // As in Jacobian::SetNormal. The blocks cost as much as several passes, so the last system is kept if it is
  // near enough to this one for a solve to `tolerance`. Returns false if T cannot hold the point.
  bool Set(const Matrix& point, const Vector* weights, const Vector& damping, double tolerance);

  // Whether what was last set is held nearly enough for this tolerance.
  [[nodiscard]] bool Suits(double tolerance) const;

  void Apply(const Matrix& step, Matrix& out);
  void Precondition(const Matrix& in, Matrix& out);
  CgReport Solve(const Matrix& rhs, const CgLimits& limits, Matrix& step);

 private:
  // How far the point in q_, and this damping, are from the system held. It uses up q_.
  double Drift(const Vector& damping);
  void InvertBlocks();
  // These rows of q_ = the system, without its damping and for one half without its blocks, times p_.
  void Pass(Range rows);
  // y = a x + b y on these rows.
  void Combine(Range rows, double a, const Packed<T>& x, double b, Packed<T>& y) const;

  // CG on the whole system, for the right-hand side in r_.
  double Begin() override;
  double Apply() override;
  double Advance(double alpha) override;
  void Redirect(double beta) override;

  // The same with a eliminated.
  CgReport SolveReduced(const CgLimits& limits);
  // p = z + beta p, from z in q_. Returns p . D p.
  double RedirectReduced(double beta);
  // r -= alpha (D p - q), and z = D^-1 r in q_. Returns r . z.
  double AdvanceReduced(double alpha);

  double SumOver(Range rows, const std::function<double(Range)>& task) {
    return point_.SumOverRuns(context_.team, rows, task);
  }
  void ForRuns(Range rows, const std::function<void(Range)>& task) {
    SumOver(rows, [&](Range run) {
      task(run);
      return 0;
    });
  }
  // Whether the inverses are accurate enough to eliminate with.
  [[nodiscard]] bool HasSoundBlocks() const { return block_error_ && *block_error_ < 2e-3; }

  Context& context_;
  const Tiles& tiles_;
  const Range left_, right_, all_;  // of the stacked rows
  const double density_;
  const double fewest_entries_;  // in a line that has any

  Packed<T> point_, packed_damping_;
  Vector damping_;
  const Vector* weights_ = nullptr;
  kernels::Buffer<float> narrow_weights_;
  double drift_ = 0;  // from the system last set, relatively

  LineBlocks<T> blocks_;
  std::optional<double> block_error_;  // empty until the blocks are inverted
  SpreadingPass<T> pass_;
  // With a eliminated, the left half of p_ is B^-1 C times its right half, and the right half of dp_ is D
  // times it.
  Packed<T> x_, r_, p_, q_, dp_;
};

}  // namespace lowrank
