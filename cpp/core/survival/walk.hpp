// Follows rows through a grid of times, keeping each one's predicted risk m and its augmented
// inverse-probability outcome Z. With h and c the chances of the event in a step and of staying
// uncensored before it, S the survival and F the risk, and sums over the steps k up to t:
//
//   m = F_t,   Z = F_t + sum (dM1_k - (F_t - F_k) dM_k / S_k) / c_k,   dM = event - at risk h
//
// That is computed without dividing by S. A row starts with a mass of 1. While it is followed, its
// own outcome has the weight 1 / c, and the rest of the mass follows the predicted hazards. When it
// is censored, all of it does. Z is the mass that has had the event.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace catebounds::survival {

/// Row i's odds in step k are baseline[k] times its relative odds, which are linear between knots.
struct Hazard {
  const double* baseline;  // for each step
  const double* place;     // for each step, from 0 to knots - 1
  const double* relative;  // a row of `knots` values for each row
  std::size_t knots;
};

/// Events in a step come before its censorings.
struct FollowUp {
  std::size_t rows, steps;
  const double* time;
  const std::int64_t* last;   // the step in which a row leaves, or `steps` if it outlasts them
  const std::int64_t* cause;  // 0 for a censored row, and otherwise from 1
  const std::uint8_t* arm;
};

/// The risk of one cause, or with cause 0 of any, in one arm.
struct Risk {
  FollowUp follow_up;
  std::vector<Hazard> causes;
  Hazard censoring;
  std::size_t arm, cause;
  double most_weight;  // the limit on 1 / c

  /// Throws std::invalid_argument unless every index that a walk will use is in range.
  void check(const std::int64_t* rows, std::size_t count) const;
};

/// A time, its step, and the share of that step's predicted risk that has come by then.
struct Moment {
  double time;
  std::size_t step;
  double share;
};

/// Throws std::invalid_argument unless the moments are in order and on the grid.
void check_moments(const std::vector<Moment>& moments, std::size_t steps);

constexpr std::size_t kWalked = 128;
using Lane = std::array<double, kWalked>;

/// Up to kWalked rows, which move forward together. Z means nothing for other arms' rows.
class Walk {
 public:
  explicit Walk(const Risk& risk);

  /// Puts these rows in step 0.
  void start(const std::int64_t* rows, std::size_t count);
  void advance_to(std::size_t step);

  /// Writes m and Z at a moment of the current step.
  void read(const Moment& moment, Lane& m, Lane& z) const;
  /// Writes their means from `begin` to moment.time, over which the share averages moment.share.
  void average(double begin, const Moment& moment, Lane& m, Lane& z) const;
  /// 1 / c in the current step, which every row has.
  const Lane& inverse_chance() const { return inverse_chance_; }

 private:
  void add_odds(const Hazard& hazard, std::size_t first, Lane& odds) const;
  void enter();
  void leave();

  const Risk& risk_;
  std::vector<Lane> relative_;  // each cause's knots, and then the censoring's
  std::size_t count_ = 0, step_ = 0;
  Lane time_, last_, is_counted_, is_censored_;
  Lane m_, alive_, z_, modelled_, followed_, inverse_chance_;  // as the step begins
  Lane hazard_, survives_, jump_;                              // within it
};

}  // namespace catebounds::survival
