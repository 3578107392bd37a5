// Moves each step to where the whole model fits best.
#pragma once

#include "learner/ridge.hpp"

namespace catebounds::learner {

/// A step is first placed by its average effect. Its products tell which rows it affects, and by
/// how much, and that places it better. The steps of `base` stay where they are.
void sharpen_steps(Ridge& ridge, const Model& base);

}  // namespace catebounds::learner
