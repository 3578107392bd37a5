// Gradient boosting with oblivious trees, on what a smooth model leaves.
#pragma once

#include "learner/sample.hpp"

namespace catebounds::learner {

/// Gives `base`, plus trees if they improve on it in rows that they did not see. Those rows are
/// whole clusters, so trees that only memorise clusters, or units within them, are not kept.
Model add_trees(const Routines& simd, const Table& table, const Task& task, const Model& base,
                Execution& execution);

}  // namespace catebounds::learner
