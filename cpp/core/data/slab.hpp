#pragma once

#include <cstddef>
#include <utility>

#include "data/row_store.hpp"
#include "runtime/sort.hpp"

namespace catebounds {

/// An arm's rows in the order of one covariate, to find those near a query.
class Slab {
 public:
  Slab(const RowStore& rows, std::size_t axis, Execution& execution);

  std::size_t axis() const { return axis_; }

  /// The positions [first, second) of the rows whose sorted covariate lies in [low, high].
  std::pair<std::size_t, std::size_t> between(double low, double high) const;

  /// By position: the row's rank in outcome order, and its covariate j.
  const Index* ranks() const { return ranks_.data(); }
  const double* covariate(std::size_t j) const { return x_.data() + j * ranks_.size(); }

 private:
  std::size_t axis_;
  Buffer<Index> ranks_;
  Buffer<double> x_;
};

}  // namespace catebounds
