#pragma once

#include <vector>

#include "data/arm.hpp"

namespace catebounds {

/// The covariates of the row nearest to the query, in bandwidth units. The arm must have rows.
std::vector<double> nearest_row(const Arm& arm, const double* query, Execution& execution);

}  // namespace catebounds
