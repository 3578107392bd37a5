// A regression that stays linear until the data call for a curve, a step or a product.
#pragma once

#include <vector>

#include "learner/sample.hpp"

namespace catebounds::learner {

struct Search {
  /// The penalty on local columns, and on categories, is the learnt one times this. A share below 1
  /// trades variance for less bias from sites and levels that confound.
  double local_share = 1;
  bool curves = false;  // whether to try curves along sums of columns
};

/// Gives `base` plus a regression on what it leaves. That starts with the terms of `base`, so an
/// arm's model is shrunk towards the model of all arms.
Model fit_smooth(const Routines& simd, const Table& table, const Task& task, const Model& base,
                 const Search& search, Execution& execution);

}  // namespace catebounds::learner
