#include "server/jobs/factor_chunks.h"

#include <algorithm>
#include <span>

namespace lowrank::jobs {
namespace {

constexpr std::int64_t kChunkDoubles = 1 << 17;

}  // namespace

v1::FactorsChunk FactorChunks::Next() {
  const Factors& factors = *factors_;
  const std::int64_t width = factors.rank() * (factors.complex ? 2 : 1);
  std::int64_t room =
      width == 0 ? factors.rows + factors.cols : std::max<std::int64_t>(1, kChunkDoubles / width);
  const auto take = [&](std::span<const double> whole, std::int64_t rows, std::int64_t& sent,
                        v1::Array& out) {
    const std::int64_t count = std::min(room, rows - sent);
    const auto bytes = std::as_bytes(whole.subspan(sent * width, count * width));
    out.set_dtype(factors.complex ? v1::DATA_TYPE_COMPLEX128 : v1::DATA_TYPE_FLOAT64);
    out.add_shape(count);
    out.add_shape(factors.rank());
    if (!bytes.empty()) out.set_data(bytes.data(), bytes.size());
    sent += count;
    room -= count;
  };

  v1::FactorsChunk chunk;
  chunk.set_iteration(iteration_);
  chunk.set_rows(factors.rows);
  chunk.set_cols(factors.cols);
  chunk.mutable_s()->Add(factors.s.begin(), factors.s.end());
  take(factors.u, factors.rows, u_rows_sent_, *chunk.mutable_u());
  take(factors.v, factors.cols, v_rows_sent_, *chunk.mutable_v());
  chunk.set_last(u_rows_sent_ == factors.rows && v_rows_sent_ == factors.cols);
  chunk.set_result(result_);
  if (chunk.last()) factors_.reset();
  return chunk;
}

}  // namespace lowrank::jobs
