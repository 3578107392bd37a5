// Refines the steps that a search has found.
#pragma once

#include "learner/ridge.hpp"

namespace catebounds::learner {

/// A step is first placed by its average effect. Its products tell which rows it affects, and by
/// how much, and that places it better. The steps of `base` stay where they are.
void sharpen_steps(Ridge& ridge, const Model& base);

/// Where one column's slope clearly changes at a step in another, lets it change all along that
/// one, by ramps that share a penalty. What a step leaves is too jagged for a screen to see.
void let_slopes_vary(Ridge& ridge);

}  // namespace catebounds::learner
