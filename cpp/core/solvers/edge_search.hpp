#pragma once

#include <algorithm>
#include <cstddef>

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

/// Finds the block between the last edge where `is_past(edge, cut)` is false and the first where
/// it is true. The test must be monotone; it is taken as false at the first edge and true at the
/// last. `hint` is the answer for a similar query: the search gallops from it, and updates it.
template <class Test>
Bracket find_block(const Profile& profile, std::size_t& hint, const Test& is_past) {
  std::size_t low = 0, high = profile.rows.blocks;
  Cut before{{0, 0}, profile.odds}, after{profile.odds, {0, 0}};
  // Strides grow while the answer stays on the same side, and then the rest is bisected.
  std::size_t stride = hint < high ? 1 : high, edge = hint < high ? hint + 1 : high / 2;
  while (high - low > 1) {
    edge = std::clamp(edge, low + 1, high - 1);
    const Cut cut = profile.cut(edge);
    const bool past = is_past(edge, cut);
    if (past) {
      high = edge;
      after = cut;
    } else {
      low = edge;
      before = cut;
    }
    const std::size_t step = std::min(stride, (high - low) / 2);
    edge = past ? high - step : low + step;
    stride = 4 * step;
  }
  hint = low;
  return {low, before, after};
}

}  // namespace catebounds
