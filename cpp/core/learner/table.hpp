// What every fold and arm can share, because it comes from the covariates alone.
#pragma once

#include <cstdint>
#include <vector>

#include "runtime/execution.hpp"

namespace catebounds::learner {

constexpr std::size_t kBins = 64;
constexpr std::size_t kSortedRows = 4096;  // are enough to place bins and knots

/// The numbers are those of _learners/design.py.
enum class Role : std::int64_t {
  kNumber = 0,
  kCategory = 1,  // it numbers the levels from 0
  kOptional = 2,  // a number that a model takes only if it passes a score test
};

struct Column {
  const double* values;
  std::vector<double> sorted;  // some of the values, with the least and the largest
  std::vector<double> cuts;    // a row's bin is the number of these that lie below it
  std::vector<double> means;   // of each bin
  std::vector<std::uint8_t> bins;
  std::size_t levels;  // of a category, which has no bins
  bool is_indicator;   // it has at most two values
  bool is_local;       // one of those occurs in only one cluster, as a site's own indicator does
  bool is_arm;         // it marks an arm
};

/// Rows in random order. It keeps pointers to `x` and `clusters`.
struct Table {
  /// `x` is by columns, and its last `arms` mark arms. `clusters` is null, or numbers them from 0.
  /// `roles` are those of the first columns, and the rest are numbers.
  Table(const double* x, std::size_t size, std::size_t width, std::size_t arms,
        const std::int64_t* clusters, Execution& execution, const std::vector<Role>& roles = {});

  std::size_t rows;
  std::vector<Column> columns;
  /// The columns of each role, in an order that their values fix. Every sum and tie goes by it.
  std::vector<std::size_t> order, categories, optional;
  const std::int64_t* cluster;
};

/// A well-mixed number in [0, 1) for each key.
inline double scramble(std::uint64_t key) {
  key = (key + 1) * 0x9e3779b97f4a7c15;
  key = (key ^ (key >> 31)) * 0xd6e8feb86659fd93;
  return static_cast<double>((key ^ (key >> 32)) >> 11) * 0x1p-53;
}

/// Whether a score beats the best so far by more than rounding could.
inline bool beats(double score, double best) { return score > best * (1 + 1e-8); }

}  // namespace catebounds::learner
