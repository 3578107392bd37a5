#include "paths/scan.hpp"

#include <algorithm>
#include <functional>
#include <utility>

namespace catebounds {
void Scan::run(const Routines& simd, const Rows& rows, const Window& window, const double* queries,
               std::size_t count, Execution& execution) {
  static constexpr std::size_t kChunkBlocks = kChunkRows / kBlock;
  rows_ = rows;
  window_ = window;
  count_ = count;
  const std::size_t chunks = (rows.blocks + kChunkBlocks - 1) / kChunkBlocks;
  const std::size_t inner = rows.blocks * count;
  prefixes_.reset(inner + count);
  suffixes_.reset(inner + count);
  totals_.reset((chunks + 1) * count);

  chunk_cuts_.reset((chunks + 1) * count);
  const auto blocks_of = [&](std::size_t chunk) {
    return std::pair(chunk * kChunkBlocks, std::min((chunk + 1) * kChunkBlocks, rows.blocks));
  };
  const double cycles = 2.0 * static_cast<double>(inner * kBlock);
  const auto scan_chunk = [&](std::size_t chunk, int) {
    const auto [first, last] = blocks_of(chunk);
    simd.scan(rows, window, queries, count, first, last, suffixes_.data(),
              &totals_[(chunk + 1) * count]);
    // Prefixes within the chunk, until the sums before it are known.
    Sums sums[kMaxQueries] = {};
    for (std::size_t i = first * count; i < last * count; i += count) {
      for (std::size_t q = 0; q < count; ++q) {
        prefixes_[i + q] = sums[q];
        sums[q] = sums[q] + suffixes_[i + q];
      }
    }
    for (std::size_t q = 0; q < count; ++q) chunk_cuts_[chunk * count + q].above = sums[q];
    execution.charge(cycles / static_cast<double>(chunks));
  };
  execution.run(chunks, cycles, std::cref(scan_chunk));

  // Tails are summed from their own end: S_n - S_j would cancel when some odds are huge.
  for (std::size_t q = 0; q < count; ++q) {
    Totals sum{};
    Sums below{0, 0};
    for (std::size_t chunk = 0; chunk < chunks; ++chunk) {
      const Totals& part = totals_[(chunk + 1) * count + q];
      sum = {sum.weight + part.weight, sum.count + part.count};
      Cut& cut = chunk_cuts_[chunk * count + q];
      cut.below = below;
      below = below + cut.above;
    }
    totals_[q] = sum;
    prefixes_[inner + q] = below;
    suffixes_[inner + q] = chunk_cuts_[chunks * count + q].above = {0, 0};
    for (std::size_t at = chunks * count + q; at >= count; at -= count) {
      chunk_cuts_[at - count].above = chunk_cuts_[at - count].above + chunk_cuts_[at].above;
    }
  }
  const auto finish_chunk = [&](std::size_t chunk, int) {
    const auto [first, last] = blocks_of(chunk);
    const Cut* cuts = &chunk_cuts_[chunk * count];
    Sums sums[kMaxQueries];
    for (std::size_t q = 0; q < count; ++q) sums[q] = cuts[count + q].above;
    for (std::size_t i = last * count; i > first * count; i -= count) {
      for (std::size_t q = 0, at = i - count; q < count; ++q, ++at) {
        prefixes_[at] = prefixes_[at] + cuts[q].below;
        suffixes_[at] = sums[q] = sums[q] + suffixes_[at];
      }
    }
  };
  execution.run(chunks, 5.0 * static_cast<double>(inner), std::cref(finish_chunk));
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
