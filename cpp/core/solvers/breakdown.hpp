#pragma once

#include "solvers/contrast.hpp"

namespace catebounds {

/// Writes, for every point, the smallest Gamma at which the interval reaches `value`, to a
/// relative 1e-10: infinity if none up to kMaxGamma does, and NaN where an arm has no mass.
/// All trial values of Gamma reuse one pass over the rows.
PathCounts solve_breakdown(const Contrast& contrast, const Points& points, double value,
                           double* gammas, double* local_n, const Settings& settings,
                           Execution& execution);

}  // namespace catebounds
