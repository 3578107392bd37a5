#pragma once

#include <array>
#include <functional>
#include <vector>

#include "data/queries.hpp"
#include "smoother/scores.hpp"

namespace catebounds {

using Place = std::array<double, kMaxSmoothed>;

/// Some points, their bounding box, and the rows within reach of it in ascending order.
struct Zone {
  std::vector<Index> points, rows;
  Place low{}, high{};
  double side = 0;  // the box's longest, in bandwidths
};

/// Offers `take` a zone of all the points, and then both halves of each zone that it declines.
/// It must take one whose side is zero. `reach` is in bandwidths.
void cover(const Scores& scores, const double* bandwidths, const Points& points, double reach,
           Execution& execution, const std::function<bool(Zone&)>& take);

}  // namespace catebounds
