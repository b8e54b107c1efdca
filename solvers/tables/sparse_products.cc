#include "solvers/tables/sparse_products.h"

#include <algorithm>

#include "solvers/linalg/dense.h"
#include "solvers/operators/packed.h"

namespace lowrank::tables {
namespace {

Matrix Multiply(Team& team, const Lines& lines, const std::vector<double>& values, const Matrix& block) {
  Packed<double> in;
  Packed<double> out;
  in.Pack(team, block);
  out.Resize(lines.size(), block.cols());
  const int parts = team.PartsFor(static_cast<double>(lines.entries() * in.width()) / 8);
  ForLines(team, parts, lines, 1, [&](Range range) {
    out.Clear(range.begin, range.end);
    kernels::Sparse<double>().gather({lines.start.data(), lines.index.data(), range.begin, range.end},
                                     in.width(), values.data(), in.row(0), out.row(0));
  });
  Matrix product;
  out.Unpack(team, product);
  return product;
}

}  // namespace

void ForLines(Team& team, int parts, const Lines& lines, Index overhead,
              const std::function<void(Range)>& task) {
  constexpr Index kWorkPerPiece = 50'000;
  const auto work_before = [&](Index line) { return lines.start[line] + overhead * line; };
  const auto line_at = [&](Index work) {
    Index low = 0;
    for (Index high = lines.size(); low < high;) {
      const Index middle = (low + high) / 2;
      work_before(middle) < work ? low = middle + 1 : high = middle;
    }
    return low;
  };
  const Index total = work_before(lines.size());
  team.Run(parts, [&](int part) {
    const Index end = line_at(total * (part + 1) / parts);
    for (Index first = line_at(total * part / parts); first < end;) {
      team.Poll();
      const Index last = std::min(line_at(work_before(first) + kWorkPerPiece), end);
      task({part, first, last});
      first = last;
    }
  });
}

// Only the short side is ever orthonormalised, and the long side's vectors come from a small Gram matrix.
LowRank RoughSvd(Team& team, const SparseMatrix& matrix, Index count, int rounds, Random& random) {
  const bool wide = matrix.rows.size() < matrix.cols.size();
  const auto to_rows = [&](const Matrix& block) { return Multiply(team, matrix.rows, matrix.by_row, block); };
  const auto to_cols = [&](const Matrix& block) { return Multiply(team, matrix.cols, matrix.by_col, block); };
  const Index side = std::min(matrix.rows.size(), matrix.cols.size());
  Matrix basis = RandomMatrix(side, std::min(count, side), random);
  for (int round = 0; round < rounds; ++round) {
    basis = ThinQr(team, wide ? to_rows(to_cols(basis)) : to_cols(to_rows(basis))).q;
  }
  const Matrix image = wide ? to_cols(basis) : to_rows(basis);
  const EigenPairs pairs = SymmetricEigen(InnerProducts(team, image, image));
  const Vector s = pairs.values.cwiseMax(0).cwiseSqrt();
  const Vector inverse = (s.array() > 1e-7 * s(0)).select(s.cwiseInverse(), 0);
  LowRank svd{Product(team, basis, pairs.vectors), s,
              Product(team, image, ScaledColumns(pairs.vectors, inverse))};
  if (!wide) svd.u.swap(svd.v);
  return svd;
}

}  // namespace lowrank::tables
