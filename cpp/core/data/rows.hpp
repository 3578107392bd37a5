// The layout that the SIMD routines read. It is plain data, and its helpers are `static`, because
// this header is compiled once per instruction set and shared inline code would mix them up.
#pragma once

#include <cstddef>

namespace catebounds {

/// Prefix sums are kept once per this many rows.
constexpr std::size_t kBlock = 64;

/// Columns of a block. The covariates start at kX. With a boundary correction one more column
/// follows them: the sample weight without that correction, from which local_n is summed.
constexpr std::size_t kY = 0;       // outcome
constexpr std::size_t kWeight = 1;  // sample weight times boundary factor, w
constexpr std::size_t kOdds = 2;    // w r, with r = (1 - e) / e
constexpr std::size_t kX = 3;

/// Rows in ascending order of outcome, in blocks. A block holds `width` columns of kBlock values
/// each. The last block is padded with copies of the last row that have no weight.
struct Rows {
  const double* data = nullptr;
  std::size_t blocks = 0;
  std::size_t dims = 0;
  std::size_t width = kX;
};

static inline const double* column(const Rows& rows, std::size_t block, std::size_t which) {
  return rows.data + (block * rows.width + which) * kBlock;
}

static inline bool is_corrected(const Rows& rows) { return rows.width > kX + rows.dims; }

}  // namespace catebounds
