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

/// Up to kWalked rows, which move forward together.
class Walk {
 public:
  explicit Walk(const Risk& risk);

  /// Puts these rows in step 0. Only those from `begin` to before `end` get a Z.
  void start(const std::int64_t* rows, std::size_t count, std::size_t begin, std::size_t end);
  void advance_to(std::size_t step);

  /// Writes m and Z at a moment of the current step.
  void read(const Moment& moment, Lane& m, Lane& z) const;
  /// Writes their means from `since` to moment.time, over which the share averages moment.share.
  void average(double since, const Moment& moment, Lane& m, Lane& z) const;

 private:
  /// A hazard's odds in the current step.
  struct Odds {
    double left, right;
    const double *a, *b;

    double operator[](std::size_t i) const { return left * a[i] + right * b[i]; }
  };

  Odds odds(std::size_t process) const;
  void interpolate(double share, Lane& m, Lane& z) const;
  void enter();
  void leave();

  const Risk& risk_;
  std::vector<const Hazard*> processes_;     // the causes, and then the censoring
  std::vector<std::vector<Lane>> relative_;  // for each process and knot
  std::size_t count_ = 0, begin_ = 0, end_ = 0, step_ = 0;
  // The rows that leave in each step are a linked list, which ends with kWalked.
  std::vector<std::size_t> first_leaver_;
  std::array<std::size_t, kWalked> next_leaver_;
  std::array<bool, kWalked> is_counted_, is_censored_;
  Lane time_;
  Lane m_, alive_, z_, modelled_, followed_;  // as the step begins
  Lane hazard_, survives_;                    // within it
};

}  // namespace catebounds::survival
