// The bounds of Kallus, Mao and Zhou (2019), Proposition 1. With rows in outcome order, the upper
// bound is the largest, over the split j, of
//
//   lambda(j) = (B + S_j / G + G (S_n - S_j)) / (A + R_j / G + G (R_n - R_j))
//
// and the lower bound is the smallest with G and 1 / G exchanged.
#pragma once

#include <algorithm>
#include <cmath>
#include <optional>

#include "solvers/edge_search.hpp"

namespace catebounds {

/// One bound on an arm's mean outcome, in stored units. The profile must have mass in its odds.
///
/// The optimum is the first j with lambda(j) <= y_{j+1}. The paper's own rule, to stop when
/// lambda falls, would halt at any row of negligible weight.
template <Side kSide>
double extreme_mean(Profile& profile, double gamma, std::size_t& hint) {
  static constexpr bool kUpper = kSide == Side::kUpper;
  const double below = kUpper ? 1 / gamma : gamma, above = kUpper ? gamma : 1 / gamma;
  const Sums fixed = profile.fixed();
  const auto weighted = [&](const Sums& low, const Sums& high) {
    return fixed + below * low + above * high;
  };
  // A row of huge weight pins lambda to its own outcome, to within rounding, until it is given
  // its bottom weight. So a near tie between lambda and an outcome counts against that row.
  const auto threshold = [](double lambda) {
    const double margin = 1e-12 * std::abs(lambda) + 1e-300;
    return kUpper ? lambda + margin : lambda - margin;
  };

  const auto is_past = [&](std::size_t edge, const Cut& cut) {
    // The outcome next to the edge, on the side that has the top weight.
    const double y = kUpper ? profile.outcomes(edge)[0] : profile.outcomes(edge - 1)[kBlock - 1];
    const Sums sums = weighted(cut.below, cut.above);
    return threshold(sums.moment) <= y * sums.mass;  // lambda <= y, without the division
  };
  // lambda is flat at its optimum, so its value at any nearby split is close to the bound.
  const Bracket found = find_block<kSide>(profile, gamma, hint, is_past, [&](const Cut& cut) {
    return std::optional<double>(mean(weighted(cut.below, cut.above)));
  });

  // Within the block, split the rows at lambda and recompute it until the split settles. Each
  // step improves lambda (Dinkelbach's method), and one step is usually enough.
  const Sums outside = weighted(found.before.below, found.after.above);
  const double* masses = profile.masses(found.block);
  const double* y = profile.outcomes(found.block);
  const Cut& start = kUpper ? found.before : found.after;
  double best = mean(weighted(start.below, start.above));
  for (;;) {
    Sums inside;
    const std::size_t split = profile.simd->tilt(masses, y, threshold(best), below, above, &inside);
    const double lambda = mean(outside + inside);
    best = kUpper ? std::max(best, lambda) : std::min(best, lambda);
    const bool moves = kUpper ? split < kBlock && y[split] < threshold(best)
                              : split > 0 && y[split - 1] >= threshold(best);
    if (!moves) return best;
  }
}

}  // namespace catebounds
