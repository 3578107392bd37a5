#pragma once

#include <cstddef>
#include <vector>

#include "runtime/sort.hpp"

namespace catebounds {

/// A caller's query points, row-major.
struct Points {
  const double* data = nullptr;
  std::size_t size = 0;
  std::size_t dims = 0;
};

/// The distinct query points of a call, in the order in which they are solved.
class Queries {
 public:
  /// A repeated point, and the earlier input row whose answer it takes.
  struct Copy {
    Index to, from;
  };

  /// With `distinct`, repeats are set aside and one-dimensional points are sorted. Throws
  /// std::invalid_argument for a point outside data/limits.hpp.
  Queries(const Points& points, bool distinct, Execution& execution);

  /// Reorders the points into groups that are small in bandwidth units, given 1 / bandwidth per
  /// column, and returns where each group ends. Groups of `enough` points are not split further.
  std::vector<std::size_t> cluster(const std::vector<double>& scales, double width,
                                   std::size_t enough, Execution& execution);

  /// Reorders the points within each group, so that each lies close to the one before.
  void arrange(const std::vector<double>& scales, const std::vector<std::size_t>& ends,
               Execution& execution);

  std::size_t size() const { return size_; }
  std::size_t dims() const { return dims_; }
  const double* point(std::size_t position) const { return points_.data() + position * dims_; }
  std::size_t input_row(std::size_t position) const { return input_rows_[position]; }
  const std::vector<Copy>& copies() const { return copies_; }

 private:
  void keep_distinct(const Points& points, Execution& execution);
  void split(std::size_t begin, std::size_t end, const std::vector<double>& scales, double width,
             std::size_t enough, std::vector<std::size_t>& ends, Execution& execution);
  std::size_t partition(std::size_t begin, std::size_t end, std::size_t axis, double pivot);

  std::size_t size_, dims_;
  Buffer<double> points_;
  Buffer<Index> input_rows_;
  std::vector<Copy> copies_;
};

}  // namespace catebounds
