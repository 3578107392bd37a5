#pragma once

#include <algorithm>
#include <limits>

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

}  // namespace catebounds
