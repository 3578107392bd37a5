#pragma once

#include <vector>

#include "data/arm.hpp"
#include "paths/profile.hpp"

namespace catebounds {

/// The series path, for one Gaussian covariate: block prefix sums of the terms in
/// simd/series.hpp. They are built once for a short interval, and serve every query in it.
class Series {
 public:
  /// The longest interval, in bandwidths. Over it, truncation stays below rounding on even data.
  static constexpr double kWidth = 1.25;

  void build(const Routines& simd, const Arm& arm, const Rows& rows, const Interval& queries,
             Execution& execution);

  /// Points the profile at the sums for its query, which must lie in the interval.
  void describe(Profile& profile) const;

 private:
  Expansion expansion_;
  std::vector<Expansion> parts_;
  Rows rows_;
  Window window_{};
  bool has_odds_ = false;
  Buffer<double> prefixes_;
};

}  // namespace catebounds
