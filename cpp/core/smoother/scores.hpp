#pragma once

#include <cstddef>
#include <vector>

#include "runtime/sort.hpp"
#include "simd/routines.hpp"

namespace catebounds {

/// A caller's rows, in ascending order of their first modifier. Matrices hold a column of `size`
/// values after another.
struct Scores {
  std::size_t size = 0, dims = 0, columns = 0, extras = 0;
  const double* x = nullptr;
  const double* weight = nullptr;  // w; null means one
  const double* member = nullptr;  // D, 1 for the target's rows and 0 for the rest; null means 1
  const double* values = nullptr;  // v, the columns to smooth
  const double* extra = nullptr;   // t, the columns that are only summed
  const Index* labels = nullptr;   // clusters, numbered below `label_count`; null means none
  std::size_t label_count = 0;
  std::size_t by_cluster = 0;  // how many of the last extra columns are also summed by label
  std::size_t squared = 0;     // how many of the first are also summed against l^2
};

/// Every sum that the smoother needs is a smooth function of x times one of these channels. So
/// nearby rows can be pooled into a few that give the same sums: see pool.hpp.
class Channels {
 public:
  /// Without errors, there are only the channels that are summed against the kernel.
  Channels(const Scores& scores, bool with_errors);

  // Where each group of channels starts, after the modifiers' own strips.
  const std::size_t w_d, w_v, w_t;      // summed against the kernel
  const std::size_t w2_d, w2_dv;        // against the squared equivalent kernel, times terms
  const std::size_t w2_v2, w2_t, w3_d;  // against it alone; the last for the leverage
  const std::size_t count;

  /// Each column is centred on its rough mean, so that sums of squares do not cancel.
  double centre(std::size_t column) const { return centres_[column]; }

  /// Writes up to kStrip rows as `count` strips, and gives their length once padded with rows of
  /// no weight. If there is a `list`, the range is one of its entries.
  std::size_t fill(std::size_t first, std::size_t last, double* strips,
                   const Index* list = nullptr) const;

  /// One row's value in one channel.
  double at(std::size_t channel, std::size_t row) const;

 private:
  template <class Row>
  void fill_rows(std::size_t size, const Row& row, double* strips) const;

  const Scores& scores_;
  std::vector<double> centres_;
};

}  // namespace catebounds
