// The hot loops of the paper's bounds. path_table.hpp lists them, and check_paths.cpp checks them.
#pragma once

#include <cstddef>

#include "data/rows.hpp"
#include "data/window.hpp"

namespace catebounds {

/// A sum of masses, and the sum of those masses times their outcomes.
struct Sums {
  double mass;
  double moment;
};

/// A query's sums that need no order.
struct Totals {
  Sums weight;   // of k w
  double count;  // of k w without the boundary factor
};

/// The terms kept of the Gaussian kernel's series. A multiple of every SIMD width.
constexpr std::size_t kTerms = 24;

/// The running state of a series expansion around one centre. With a = (x - centre) / h, a row's
/// p-th term is a^p exp(-a^2 / 2) times its mass, or times its mass and its outcome.
struct Expansion {
  alignas(64) double weight[2 * kTerms];  // terms of w, then of w y
  alignas(64) double count[2 * kTerms];   // the same without the boundary factor, if there is one
  alignas(64) double odds[2 * kTerms];    // terms of w r, then of w r y
  alignas(64) double carry[2 * kTerms];   // what rounding has lost from `odds`
  double centre;
  double half_width;  // the largest |query - centre| / h
  /// Bounds on the total error of the masses k w and k w r, at any query within the half-width.
  double weight_error;
  double odds_error;
};

/// The grid path's nodes lie this many bandwidths apart, and a line of a stencil has this many.
constexpr double kNodeStep = 0.44;
constexpr std::size_t kTaps = 32;

/// One point's factors at the nodes around it, as lines along the first column.
struct Stencil {
  static constexpr std::size_t kMaxLines = 29 * 29;
  alignas(64) double along[2 * kTaps];  // each twice, for a node's mass and its moment
  std::size_t lines;
  std::size_t starts[kMaxLines];  // in a table
  double across[kMaxLines];       // the other columns' factors
};

/// A matrix whose rows lie `stride` apart. They need no alignment.
struct Matrix {
  const double* data;
  std::size_t stride;
};

/// A product's rows, in fours; the terms of each entry; and its columns, in sixteens.
struct ProductSize {
  std::size_t rows, depth, columns;
};

struct PathRoutines {
  /// For `count` row-major queries and the blocks in [first, last): writes the sums of k w r per
  /// block to by_block[block * count + query], and the range's totals to totals[query].
  void (*scan)(const Rows& rows, const Window& window, const double* queries, std::size_t count,
               std::size_t first, std::size_t last, Sums* by_block, Totals* totals);

  /// Writes k times column `which` for the rows of blocks [first, last) to `masses`.
  void (*weigh)(const Rows& rows, const Window& window, const double* query, std::size_t which,
                std::size_t first, std::size_t last, double* masses);

  /// One block's sums, with masses times `below` where y < threshold and `above` elsewhere.
  /// Returns how many of its rows are below.
  std::size_t (*tilt)(const double* masses, const double* y, double threshold, double below,
                      double above, Sums* sums);

  /// Adds blocks [first, last) to the expansion. After each, copies `odds` to that block's
  /// 2 kTerms places in `prefixes`. A null `prefixes` skips the odds.
  void (*expand)(const Rows& rows, const Axis& axis, std::size_t first, std::size_t last,
                 Expansion* expansion, double* prefixes);

  /// Writes exp(-b^2 / 2) b^p / p! for each term p.
  void (*coefficients)(double b, double* coefficients);

  /// The coefficients times kTerms terms of a mass, and times the next kTerms of its moment.
  Sums (*evaluate)(const double* coefficients, const double* terms);

  /// The sums of `masses` over all rows, after zeroing those whose label is `excluded`.
  Sums (*exclude)(const Rows& rows, const double* labels, double excluded, double* masses);

  /// For each column j, the sum over all rows of mass (y - mean) ((x_j - query_j) / h_j)^2.
  void (*slopes)(const Rows& rows, const Axis* axes, const double* query, const double* masses,
                 double mean, double* slopes);

  /// Writes exp(-(k kNodeStep - offset)^2) for each of kTaps nodes k, twice each if `paired`.
  void (*bells)(double offset, bool paired, double* out);

  /// Adds a mass and a moment, times the stencil, to a table.
  void (*spread)(const Stencil& stencil, double mass, double moment, double* table);

  /// The table's masses and moments, summed against the stencil.
  Sums (*collect)(const Stencil& stencil, const double* table);

  /// Writes the transpose of a, times b, to aligned rows that lie `stride` apart. Or else adds it.
  void (*multiply)(const Matrix& a, const Matrix& b, const ProductSize& size, bool adds,
                   double* out, std::size_t stride);
};

}  // namespace catebounds
