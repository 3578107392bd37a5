// Bounds under the balancing constraint of Dorn and Guo (2023). With weights c + r_i u_i and
// u_i in [1 / G, G], it asks that sum k_i r_i u_i = sum k_i r_i. The upper bound then puts G on
// the top 1 / (1 + G) of the mass k r, and 1 / G on the rest:
//
//   (B + S_n / G + (G - 1 / G) S_tail) / (A + R_n)
//
// The lower bound takes its tail from the bottom.
#pragma once

#include <optional>

#include "solvers/edge_search.hpp"

namespace catebounds {

/// One bound on an arm's mean outcome, in stored units. The profile must have mass in its odds.
template <Side kSide>
double balanced_mean(Profile& profile, double gamma, std::size_t& hint) {
  static constexpr bool kUpper = kSide == Side::kUpper;
  const double wanted = profile.odds.mass / (1 + gamma);
  const auto is_past = [&](std::size_t, const Cut& cut) {
    return kUpper ? cut.above.mass < wanted : cut.below.mass >= wanted;
  };
  const Bracket found = find_block<kSide>(profile, gamma, hint, is_past,
                                          [](const Cut&) { return std::optional<double>(); });

  // Walk into the block from the tail's side. The row that straddles the quantile is split.
  Sums tail = kUpper ? found.after.above : found.before.below;
  const double* masses = profile.masses(found.block);
  const double* y = profile.outcomes(found.block);
  std::size_t i = kUpper ? kBlock - 1 : 0;
  for (; i != (kUpper ? 0 : kBlock - 1) && tail.mass + masses[i] < wanted; kUpper ? --i : ++i) {
    tail = tail + Sums{masses[i], masses[i] * y[i]};
  }
  const double tail_moment = tail.moment + (wanted - tail.mass) * y[i];

  const Sums fixed = profile.fixed();
  return (fixed.moment + profile.odds.moment / gamma + (gamma - 1 / gamma) * tail_moment) /
         (fixed.mass + profile.odds.mass);
}

}  // namespace catebounds
