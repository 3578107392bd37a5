#include "paths/scan.hpp"

#include <algorithm>

namespace catebounds {
namespace {

constexpr std::size_t kChunkBlocks = 32;  // stays in the second-level cache across the queries

}  // namespace

void Scan::run(const Routines& simd, const Rows& rows, const Window& window, const double* queries,
               std::size_t count, Execution& execution) {
  rows_ = rows;
  window_ = window;
  count_ = count;
  const std::size_t chunks = (rows.blocks + kChunkBlocks - 1) / kChunkBlocks;
  const std::size_t inner = rows.blocks * count;
  prefixes_.reset(inner + count);
  suffixes_.reset(inner + count);
  totals_.reset((chunks + 1) * count);

  const auto scan_chunk = [&](std::size_t chunk, int) {
    const std::size_t first = chunk * kChunkBlocks;
    simd.scan(rows, window, queries, count, first, std::min(first + kChunkBlocks, rows.blocks),
              suffixes_.data(), &totals_[(chunk + 1) * count]);
  };
  execution.run(chunks, 2.0 * static_cast<double>(inner * kBlock), std::cref(scan_chunk));

  for (std::size_t q = 0; q < count; ++q) {
    Totals sum{};
    for (std::size_t chunk = 1; chunk <= chunks; ++chunk) {
      const Totals& part = totals_[chunk * count + q];
      sum = {sum.weight + part.weight, sum.count + part.count};
    }
    totals_[q] = sum;
    prefixes_[q] = suffixes_[inner + q] = {0, 0};
  }
  // Tails are summed from their own end: S_n - S_j would cancel when some odds are huge.
  for (std::size_t i = 0; i < inner; ++i) prefixes_[i + count] = prefixes_[i] + suffixes_[i];
  for (std::size_t i = inner; i-- > 0;) suffixes_[i] = suffixes_[i] + suffixes_[i + count];
}

void Scan::describe(std::size_t query, Profile& profile) const {
  profile.rows = rows_;
  profile.window = window_;
  profile.totals = totals_[query];
  profile.odds = suffixes_[query];
  profile.weight_error = profile.odds_error = 0;
  profile.read_from(&prefixes_[query], &suffixes_[query], count_);
}

}  // namespace catebounds
