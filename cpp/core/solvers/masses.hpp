#pragma once

#include "data/arm.hpp"
#include "data/queries.hpp"
#include "paths/settings.hpp"

namespace catebounds {

/// Writes k w for every row of the arm, in outcome order, with a row of `masses` per point. The
/// weights are in the arm's stored unit.
void kernel_masses(const Arm& arm, const Points& points, double* masses, const Settings& settings,
                   Execution& execution);

}  // namespace catebounds
