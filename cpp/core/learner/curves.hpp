// Curves along a sum of columns, as in projection pursuit (Friedman and Stuetzle).
#pragma once

#include <vector>

#include "learner/screen.hpp"

namespace catebounds::learner {

/// The curves that pass their score tests: along each arm's log-odds, and along the linear
/// predictor of `base` and the ridge together. It leaves out any that could not gain as much as
/// `rival`.
std::vector<Candidate> test_curves(const Ridge& ridge, const Model& base, double rival);

/// Turns the index of the curve in this place to where the whole model fits best, and refits.
void turn_curve(Ridge& ridge, std::size_t place);

}  // namespace catebounds::learner
