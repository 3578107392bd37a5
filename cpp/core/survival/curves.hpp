// Sums the scores at many times and tilts, without storing any row's.
//
// A marks an arm's rows, r is the odds against it, and g is the tilt. The risk's score is
//
//   aipw + (g - 1) L            if m <= 1 / (1 + g)       aipw = m + A (1 + r) (Z - m)
//   aipw + (1 - 1 / g) (N - L)  otherwise                 L = N m + A r (Z - m),  N = 1 - A
//
// and survival's is 1 less the risk's at 1 / g. So a row enters each sum through L or N - L, as its
// risk's rank among the thresholds says. Summed by that rank, it costs the same for any number of
// tilts.
//
// Under a limit R on the outcome share, with c = sqrt(R / g) (g - 1) and s^2 = m (1 - m), it is
//
//   aipw + c (N s + A r (Z - m) (1 - 2 m) / (2 s))
//
// wherever |c| s is less than what the others add to m. Then each tilt is summed on its own.
#pragma once

#include <cstdint>
#include <vector>

#include "runtime/execution.hpp"
#include "survival/walk.hpp"

namespace catebounds::survival {

/// Whose mean is wanted. The scores are summed over all rows, and divided by the target's weight.
enum class Target { kAll, kThisArm, kOtherArm };

struct Curve {
  Risk risk;
  const double* odds_against;  // for each row of the study
  Target target;
};

/// Rows in order of their block and, within that, of their cluster.
struct Units {
  std::size_t count, blocks;
  const std::int64_t *rows, *block;
  const std::int64_t* cluster;  // null if each row is its own
  const double* weight;
  const double* mass;  // the weight, for the target's rows, and otherwise 0
};

struct Question {
  std::vector<Curve> curves;  // one, or two to compare: the second takes the inverse tilts
  std::vector<Moment> moments;
  std::vector<double> tilts;  // in ascending order
  bool is_survival;
  double outcome_share = 1;
};

/// Each has a row for each moment and a column for each tilt. With s a cluster's weighted sum of
/// scores:
struct Totals {
  double* sums;     // of s, for each block in turn
  double* squares;  // of s^2, or null if neither this nor the next is wanted
  double* crosses;  // of s times the cluster's mass
};

void sum_curves(const Question& question, const Units& units, const Totals& out,
                Execution& execution);

}  // namespace catebounds::survival
