#pragma once

#include <vector>

#include "data/arm.hpp"
#include "paths/settings.hpp"

namespace catebounds {

/// Cross-validation of an arm's plain kernel regression. Rows are numbered in outcome order.
///
/// A row with no neighbours costs twice its squared distance from the arm's mean: on average,
/// what predicting it by one unrelated row costs. Any less would reward a bandwidth that isolates
/// rows. To keep the loss smooth, that error comes from a neighbour of 1e-8 of an average row.
struct LeaveOut {
  std::vector<Index> scored;  // the rows to predict
  /// Rows with equal labels are left out together. Empty means that each row is alone.
  std::vector<double> labels;
  bool gradient = false;  // for the Gaussian kernel only
};

struct Loss {
  double value = 0;              // sum of w (y - prediction)^2 over the scored rows
  std::vector<double> gradient;  // in the log of each bandwidth, if asked for
};

Loss leave_out_loss(const Arm& arm, const LeaveOut& request, const Settings& settings,
                    Execution& execution);

}  // namespace catebounds
