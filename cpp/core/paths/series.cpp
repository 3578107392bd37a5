#include "paths/series.hpp"

#include <algorithm>

namespace catebounds {

void Series::build(const Routines& simd, const Arm& arm, const Rows& rows, const Interval& queries,
                   Execution& execution) {
  const Axis& axis = arm.kernel().axis(0);
  rows_ = rows;
  window_ = arm.kernel().window();
  has_odds_ = arm.overview().odds > 0;
  expansion_ = {};
  const double centre = expansion_.centre = queries.low + queries.length() / 2;
  expansion_.half_width = std::max(centre - queries.low, queries.high - centre) * axis.inverse;

  prefixes_.reset((has_odds_ ? rows.blocks + 1 : 1) * 2 * kTerms);
  std::fill_n(prefixes_.data(), 2 * kTerms, 0.0);
  constexpr std::size_t kStep = 128;
  for (std::size_t first = 0; first < rows.blocks; first += kStep) {
    execution.poll();
    simd.expand(rows, axis, first, std::min(first + kStep, rows.blocks), &expansion_,
                has_odds_ ? prefixes_.data() + 2 * kTerms : nullptr);
  }
}

void Series::describe(Profile& profile) const {
  profile.rows = rows_;
  profile.window = window_;
  const double offset = (*profile.query - expansion_.centre) * window_.axes[0].inverse;
  profile.read_from(prefixes_.data(), offset);
  const Sums weight = profile.evaluate(expansion_.weight);
  profile.totals = {weight,
                    is_corrected(rows_) ? profile.evaluate(expansion_.count).mass : weight.mass};
  // Without odds there are no prefix sums, and solvers look at none.
  profile.odds = has_odds_ ? profile.evaluate(expansion_.odds) : Sums{0, 0};
  profile.weight_error = expansion_.weight_error;
  profile.odds_error = expansion_.odds_error;
}

}  // namespace catebounds
