#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>

#include "paths/profile.hpp"

namespace catebounds {

/// Which end of an interval is wanted.
enum class Side { kLower, kUpper };

/// The block in which a search ended, with the sums outside it.
struct Bracket {
  std::size_t block;
  Cut before, after;  // at the block's two edges
};

/// A block number that makes the first search a plain bisection.
constexpr std::size_t kNoHint = static_cast<std::size_t>(-1);

/// Narrows a bracket that ends at edge `high` to a single step. `jump` may name the step that a
/// cut points to.
template <class CutAt, class Test, class Jump>
void narrow(Bracket& bracket, std::size_t high, std::size_t hint, const CutAt& cut_at,
            const Test& is_past, const Jump& jump) {
  std::size_t low = bracket.block;
  // Strides grow while the answer stays on the same side, and then the rest is bisected.
  std::size_t stride = hint < high ? 1 : high, edge = hint < high ? hint + 1 : (low + high) / 2;
  // Jumps converge in two or three steps, unless ties or huge weights mislead them.
  for (int steps = 0; high - low > 1; ++steps) {
    edge = std::clamp(edge, low + 1, high - 1);
    const Cut cut = cut_at(edge);
    const bool past = is_past(edge, cut);
    (past ? high : low) = edge;
    (past ? bracket.after : bracket.before) = cut;
    const std::size_t step = std::min(stride, (high - low) / 2);
    edge = past ? high - step : low + step;
    stride = 4 * step;
    if (const std::optional<std::size_t> target = jump(cut); target && steps < 5) edge = *target;
  }
  bracket.block = low;
}

/// The last block of [low, high) that starts at or below this outcome, or else the first.
inline std::size_t block_holding(const Profile& profile, std::size_t low, std::size_t high,
                                 double y) {
  while (high - low > 1) {
    const std::size_t middle = (low + high) / 2;
    (profile.outcomes(middle)[0] <= y ? low : high) = middle;
  }
  return low;
}

/// Finds the block between the last edge where `is_past(edge, cut)` is false and the first where
/// it is true. The test must be monotone; it is taken as false at the first edge and true at the
/// last. `hint` is the answer for a similar query: the search gallops from it, and updates it.
/// `guess(cut)` may give an outcome near the answer, which saves the grid path its costly cuts.
template <Side kSide, class Test, class Guess>
Bracket find_block(Profile& profile, double gamma, std::size_t& hint, const Test& is_past,
                   const Guess& guess) {
  static constexpr bool kUpper = kSide == Side::kUpper;
  const auto no_jump = [](const Cut&) { return std::optional<std::size_t>(); };
  Bracket bracket{0, {{0, 0}, profile.odds}, {profile.odds, {0, 0}}};
  const Tiers* tiers = profile.tiers();
  if (tiers == nullptr) {
    narrow(
        bracket, profile.rows.blocks, hint, [&](std::size_t edge) { return profile.cut(edge); },
        is_past, no_jump);
    hint = bracket.block;
    return bracket;
  }
  narrow(
      bracket, tiers->size(), hint, [&](std::size_t edge) { return profile.tier_cut(edge); },
      [&](std::size_t edge, const Cut& cut) { return is_past(tiers->blocks[edge], cut); },
      [&](const Cut& cut) {
        const std::optional<double> y = guess(cut);
        return y ? std::optional<std::size_t>(tiers->holding(*y)) : std::nullopt;
      });
  hint = bracket.block;
  const std::size_t low = bracket.block = tiers->blocks[hint], high = tiers->blocks[hint + 1];
  if (high - low == 1) return bracket;

  // A scan takes exact masses from one side of a cut, and leaves their errors on the lattice there.
  // That is harmless on the side with the bottom weight. On the other, the tier must be light.
  bool from_top = kUpper;
  std::size_t start = kNoHint;
  if (const std::optional<double> a = guess(bracket.before), b = guess(bracket.after); a && b) {
    start = block_holding(profile, low, high, kUpper ? std::max(*a, *b) : std::min(*a, *b));
    const double mass = bracket.after.below.mass - bracket.before.below.mass;
    if (gamma * mass <= profile.fixed().mass + profile.odds.mass / gamma)
      from_top = 2 * start >= low + high;
  }
  profile.open_tier(hint, from_top ? bracket.after : bracket.before, from_top);
  narrow(
      bracket, high, start, [&](std::size_t edge) { return profile.cut_in_tier(edge); }, is_past,
      no_jump);
  return bracket;
}

}  // namespace catebounds
