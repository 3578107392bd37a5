#pragma once

#include <vector>

#include "solvers/contrast.hpp"

namespace catebounds {

/// The caller's arrays, with a row per query.
struct BoundsOutput {
  double* lower;  // a column per Gamma
  double* upper;
  double* estimate;
  double* local_n;
};

/// Bounds a contrast at every point for every Gamma, from one pass over the rows. Where an arm has
/// no mass, the bounds and the estimate are NaN.
PathCounts solve_bounds(const Contrast& contrast, const Points& points,
                        const std::vector<double>& gammas, const BoundsOutput& output,
                        const Settings& settings, Execution& execution);

}  // namespace catebounds
