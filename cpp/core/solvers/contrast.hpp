#pragma once

#include <algorithm>
#include <limits>
#include <vector>

#include "paths/evaluator.hpp"
#include "solvers/balanced.hpp"
#include "solvers/extreme.hpp"

namespace catebounds {

/// What is bounded: one arm's mean outcome, or the first arm's less the second's.
struct Contrast {
  std::vector<const Arm*> arms;
  bool balanced = false;
  /// An outcome model's predictions, added to each arm's mean: a row per query and a column per
  /// arm, or null. Equal queries must have equal shifts.
  const double* shifts = nullptr;
  /// Each arm's mean is held to this range after its shift.
  Interval limits{-std::numeric_limits<double>::infinity(),
                  std::numeric_limits<double>::infinity()};

  /// Throws std::invalid_argument unless the fields suit this many queries.
  void check(std::size_t queries) const;
};

/// A contrast at the query that the evaluators have selected.
class LocalContrast {
 public:
  /// Reads profiles that are accurate up to `gamma`.
  LocalContrast(const Contrast& contrast, std::size_t row, std::vector<Evaluator>& arms,
                double gamma)
      : contrast_(contrast), size_(arms.size()) {
    for (std::size_t a = 0; a < size_; ++a) {
      Profile& profile = arms[a].profile(gamma);
      terms_[a] = {&profile, profile.estimate(),
                   contrast.shifts != nullptr ? contrast.shifts[row * size_ + a] : 0.0};
      is_empty_ = is_empty_ || profile.is_empty();
      local_n_ = std::min(local_n_, contrast.arms[a]->row_count(profile.totals.count));
    }
  }

  /// True if some arm has no mass here. Only local_n() may then be read.
  bool is_empty() const { return is_empty_; }
  double local_n() const { return local_n_; }

  double estimate() const {
    return restore(0, terms_[0].estimate) - (size_ > 1 ? restore(1, terms_[1].estimate) : 0.0);
  }

  /// `hints` has one entry per arm.
  template <Side kSide>
  double bound(double gamma, std::size_t* hints) const {
    constexpr Side kOpposite = kSide == Side::kUpper ? Side::kLower : Side::kUpper;
    const double first = arm_bound<kSide>(0, gamma, hints[0]);
    return size_ > 1 ? first - arm_bound<kOpposite>(1, gamma, hints[1]) : first;
  }

 private:
  struct Term {
    Profile* profile;
    double estimate, shift;
  };

  template <Side kSide>
  double arm_bound(std::size_t a, double gamma, std::size_t& hint) const {
    const Term& term = terms_[a];
    if (gamma == 1 || !(term.profile->odds.mass > 0)) return restore(a, term.estimate);
    const double bound = contrast_.balanced ? balanced_mean<kSide>(*term.profile, gamma, hint)
                                            : extreme_mean<kSide>(*term.profile, gamma, hint);
    // Rounding must not put a bound on the wrong side of the estimate.
    return restore(
        a, kSide == Side::kUpper ? std::max(bound, term.estimate) : std::min(bound, term.estimate));
  }

  double restore(std::size_t a, double stored) const {
    return std::clamp(contrast_.arms[a]->outcome(stored) + terms_[a].shift, contrast_.limits.low,
                      contrast_.limits.high);
  }

  const Contrast& contrast_;
  std::size_t size_;
  Term terms_[2] = {};
  bool is_empty_ = false;
  double local_n_ = std::numeric_limits<double>::infinity();
};

}  // namespace catebounds
