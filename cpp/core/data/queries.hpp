#pragma once

#include <cstddef>
#include <vector>

#include "data/interval.hpp"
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

  /// Moves the points in the box to the front, and says how many there are.
  std::size_t put_first(const std::vector<Interval>& box);

  /// When a group of points is small enough, and where to cut one that is not.
  struct Boxes {
    std::vector<double> scales;  // for each column
    double width;                // the longest side, times its scale
    std::size_t enough;          // so many points are not split further
    std::vector<double> steps;   // if given, cuts fall on multiples of these where they can
  };

  /// Reorders the points in [begin, end) into such groups, and returns where each ends.
  std::vector<std::size_t> split(std::size_t begin, std::size_t end, const Boxes& boxes,
                                 Execution& execution);
  /// Does that to each of the groups that end at `ends`.
  std::vector<std::size_t> divide(const Boxes& boxes, const std::vector<std::size_t>& ends,
                                  Execution& execution);

  std::size_t size() const { return size_; }
  std::size_t dims() const { return dims_; }
  const double* point(std::size_t position) const { return points_.data() + position * dims_; }
  std::size_t input_row(std::size_t position) const { return input_rows_[position]; }
  const std::vector<Copy>& copies() const { return copies_; }

 private:
  void keep_distinct(const Points& points, Execution& execution);
  template <class Test>
  std::size_t partition(std::size_t begin, std::size_t end, const Test& goes_first);

  std::size_t size_, dims_;
  Buffer<double> points_;
  Buffer<Index> input_rows_;
  std::vector<Copy> copies_;
};

}  // namespace catebounds
