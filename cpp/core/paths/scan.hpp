#pragma once

#include "paths/profile.hpp"
#include "runtime/buffer.hpp"
#include "runtime/execution.hpp"

namespace catebounds {

/// The direct path: every given row's kernel weight at a few queries, summed by block.
class Scan {
 public:
  /// Queries per pass. Rows are read from memory once for all of them.
  static constexpr std::size_t kMaxQueries = 16;

  /// Rows per task. They stay in the second-level cache across the queries.
  static constexpr std::size_t kChunkRows = 32 * kBlock;

  /// Uses several threads if it is not itself inside a parallel run. The sums are the same.
  void run(const Routines& simd, const Rows& rows, const Window& window, const double* queries,
           std::size_t count, Execution& execution);

  /// Points the profile at the sums of one query of the last run.
  void describe(std::size_t query, Profile& profile) const;

 private:
  Rows rows_;
  Window window_{};
  std::size_t count_ = 0;
  Buffer<Sums> prefixes_, suffixes_;
  Buffer<Totals> totals_;
  Buffer<Cut> chunk_cuts_;
};

}  // namespace catebounds
