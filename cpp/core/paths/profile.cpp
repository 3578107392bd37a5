#include "paths/profile.hpp"

#include "paths/patch.hpp"

namespace catebounds {

Sums Profile::collect(const double* table) {
  return patch_ != nullptr ? patch_->collect(table) : simd->collect(stencil_, table);
}

Cut Profile::tier_cut(std::size_t edge) {
  Known& known = known_[edge % kKnown];
  if (known.edge != edge)
    known = {edge, collect(tables_ + (tiers_->before[edge] - 1) * table_size_)};
  return {known.below, odds - known.below};
}

void Profile::open_tier(std::size_t tier, const Cut& end, bool from_top) {
  end_ = end;
  from_top_ = from_top;
  if (tier == open_tier_) return;
  open_tier_ = tier;
  first_edge_ = tiers_->blocks[tier];
  const std::size_t count = tiers_->blocks[tier + 1] - first_edge_;
  inside_.resize(2 * (count + 1));
  scanned_to_ = 0;
  scanned_from_ = count;
  inside_.front() = inside_.back() = {0, 0};
}

Cut Profile::cut_in_tier(std::size_t edge) {
  // The sums from the tier's start to each edge, and then from each edge to its end.
  Sums *heads = inside_.data(), *tails = heads + inside_.size() / 2;
  const std::size_t at = edge - first_edge_;
  const auto scan = [&](std::size_t first, std::size_t last, Sums* by_block) {
    Rows part = rows;
    part.data = column(rows, first_edge_, 0);
    Totals unused;
    simd->scan(part, window, query, 1, first, last, by_block, &unused);
  };
  if (from_top_) {
    if (at < scanned_from_) scan(at, scanned_from_, tails);
    for (std::size_t& i = scanned_from_; i > at; --i) tails[i - 1] = tails[i - 1] + tails[i];
    return {end_.below - tails[at], end_.above + tails[at]};
  }
  if (at > scanned_to_) scan(scanned_to_, at, heads + 1);
  for (std::size_t& i = scanned_to_; i < at; ++i) heads[i + 1] = heads[i + 1] + heads[i];
  return {end_.below + heads[at], end_.above - heads[at]};
}

}  // namespace catebounds
