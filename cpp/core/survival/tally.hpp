// Sums by a risk's rank among the tilts' thresholds, from which every tilt's sum follows.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

namespace catebounds::survival {

/// What a row adds where its risk is at most the threshold, and what it adds where it is above.
struct Pair {
  double low, high;

  void operator+=(const Pair& other) {
    low += other.low;
    high += other.high;
  }
  Pair operator*(const Pair& other) const { return {low * other.low, high * other.high}; }
  Pair operator*(double factor) const { return {low * factor, high * factor}; }
  double sum() const { return low + high; }
};

/// How one curve's scores depend on the tilts.
class Tilts {
 public:
  /// The risk's own tilts are the ascending `given`, or if `is_inverse` their inverses.
  Tilts(const std::vector<double>& given, bool is_inverse, double sign) : is_inverse_(is_inverse) {
    for (const double tilt : given) {
      const double g = is_inverse ? 1 / tilt : tilt;
      slopes.push_back({sign * (g - 1), sign * (1 - 1 / g)});
      reaches.push_back(sign * (g - 1) / std::sqrt(g));
      thresholds.push_back(1 / (1 + g));
    }
    if (!is_inverse) std::reverse(thresholds.begin(), thresholds.end());
    thresholds.push_back(std::numeric_limits<double>::infinity());
  }

  bool is_inverse() const { return is_inverse_; }
  /// A rank is the number of thresholds below a risk, so there is one more than there are tilts.
  std::size_t ranks() const { return thresholds.size(); }

  double threshold(std::size_t tilt) const { return thresholds[place(tilt)]; }

  /// Turns sums by rank into sums of the lows up to each rank, and of the highs from it.
  void accumulate(Pair* sums) const {
    for (std::size_t up = 1, down = ranks() - 1; up < ranks(); ++up, --down) {
      sums[up].low += sums[up - 1].low;
      sums[down - 1].high += sums[down].high;
    }
  }

  /// From accumulated sums, those of the rows that are low and that are high at a tilt.
  Pair at(const Pair* sums, std::size_t tilt) const {
    return {sums[place(tilt)].low, sums[place(tilt) + 1].high};
  }

  std::vector<double> thresholds;  // in ascending order
  std::vector<Pair> slopes;        // for each tilt: of L, and of N - L
  std::vector<double> reaches;     // for each tilt: c, at an outcome share of 1

 private:
  std::size_t place(std::size_t tilt) const {
    return is_inverse_ ? tilt : slopes.size() - 1 - tilt;
  }

  bool is_inverse_;
};

}  // namespace catebounds::survival
