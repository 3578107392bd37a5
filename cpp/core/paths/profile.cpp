#include "paths/profile.hpp"

namespace catebounds {

Cut Profile::tier_cut(std::size_t edge) {
  Known& known = known_[edge % kKnown];
  if (known.edge != edge) {
    known = {edge, simd->collect(stencil_, tables_ + (tiers_->before[edge] - 1) * table_size_)};
  }
  return {known.below, odds - known.below};
}

void Profile::open_tier(std::size_t tier, const Cut& before, const Cut& after) {
  if (tier == open_tier_) return;
  open_tier_ = tier;
  first_edge_ = tiers_->blocks[tier];
  const std::size_t count = tiers_->blocks[tier + 1] - first_edge_;
  inside_.resize(2 * (count + 1));
  Sums *prefixes = inside_.data(), *suffixes = prefixes + count + 1;
  prefixes_ = prefixes;
  suffixes_ = suffixes;
  if (count == 1) return;  // there is no edge inside it
  Rows part = rows;
  part.data = column(rows, first_edge_, 0);
  Totals unused;
  simd->scan(part, window, query, 1, 0, count, suffixes, &unused);
  prefixes[0] = before.below;
  suffixes[count] = after.above;
  for (std::size_t i = 0; i < count; ++i) prefixes[i + 1] = prefixes[i] + suffixes[i];
  for (std::size_t i = count; i-- > 0;) suffixes[i] = suffixes[i] + suffixes[i + 1];
}

}  // namespace catebounds
