#pragma once

#include "smoother/smooth.hpp"

namespace catebounds {

/// Does the work of `smooth` for two or three modifiers and no labels, on lattices: see
/// lattice.hpp. It marks the points where that was quicker, and where the error's estimate keeps
/// every end of an interval within `tolerance`. The other points are left to the caller.
void approximate(const Scores& scores, const Smoothing& smoothing, double tolerance,
                 const Points& points, const Fitted& out, bool* done, const Settings& settings,
                 Execution& execution);

}  // namespace catebounds
