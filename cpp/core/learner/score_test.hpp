// Rao's score test of a term, robust to unequal noise and to clusters.
#pragma once

#include "learner/ridge.hpp"

namespace catebounds::learner {

struct ScoreTest {
  double gain;      // the deviance that the term would remove, over its design effect
  double evidence;  // at most that. It is chi-squared, or smaller, if the model is right.
};

ScoreTest score_test(const Ridge& ridge, const Term& term);

}  // namespace catebounds::learner
