#pragma once

#include <algorithm>
#include <cstddef>
#include <limits>
#include <vector>

namespace catebounds {

/// Starts empty.
struct Interval {
  double low = std::numeric_limits<double>::infinity();
  double high = -std::numeric_limits<double>::infinity();

  void include(double value) {
    low = std::min(low, value);
    high = std::max(high, value);
  }
  double length() const { return high - low; }
};

/// Whether a point lies in a box, which has an interval for each column.
inline bool holds(const std::vector<Interval>& box, const double* point) {
  for (std::size_t j = 0; j < box.size(); ++j) {
    if (point[j] < box[j].low || point[j] > box[j].high) return false;
  }
  return true;
}

}  // namespace catebounds
