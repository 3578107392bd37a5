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
  // Each part of the rows is expanded from zero. Then those before it are added to its prefixes.
  static constexpr std::size_t kPartBlocks = 64, kSums = 2 * kTerms;
  parts_.assign((rows.blocks + kPartBlocks - 1) / kPartBlocks, expansion_);
  const auto last_of = [&](std::size_t part) {
    return std::min((part + 1) * kPartBlocks, rows.blocks);
  };
  const double cycles = 24.0 * static_cast<double>(rows.blocks * kBlock);
  execution.run(parts_.size(), cycles, [&](std::size_t part, int) {
    simd.expand(rows, axis, part * kPartBlocks, last_of(part), &parts_[part],
                has_odds_ ? prefixes_.data() + kSums : nullptr);
    execution.charge(cycles / static_cast<double>(parts_.size()));
  });
  for (Expansion& part : parts_) {
    for (std::size_t p = 0; p < kSums; ++p) {
      expansion_.weight[p] += part.weight[p];
      expansion_.count[p] += part.count[p];
      // Kahan's sum, as within a part. The part keeps the total of those before it.
      const double before = expansion_.odds[p], added = part.odds[p] + expansion_.carry[p];
      expansion_.odds[p] = before + added;
      expansion_.carry[p] = added - (expansion_.odds[p] - before);
      part.odds[p] = before;
    }
    expansion_.weight_error += part.weight_error;
    expansion_.odds_error += part.odds_error;
  }
  if (!has_odds_) return;
  execution.run(parts_.size(), cycles / 30, [&](std::size_t part, int) {
    for (std::size_t block = part * kPartBlocks; part > 0 && block < last_of(part); ++block) {
      for (std::size_t p = 0; p < kSums; ++p)
        prefixes_[(block + 1) * kSums + p] += parts_[part].odds[p];
    }
  });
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
