#pragma once

#include <vector>

#include "data/queries.hpp"
#include "paths/settings.hpp"
#include "smoother/local_fit.hpp"

namespace catebounds {

struct Smoothing {
  std::vector<double> bandwidths;  // Gaussian, one per modifier; none gives a plain mean
  bool clustered = false;          // whether the variance sums within labels first
  std::size_t blocks = 0;          // for Fitted::sums
};

/// Fits every column at every point: see local_fit.hpp. `out` has a row per point in each of its
/// arrays, and an empty window gives NaN in all but `mass`.
void smooth(const Scores& scores, const Smoothing& smoothing, const Points& points,
            const Fitted& out, const Settings& settings, Execution& execution);

}  // namespace catebounds
