#pragma once

#include <algorithm>
#include <vector>

#include "data/rows.hpp"

namespace catebounds {

/// Where the grid's tiers start among the blocks of some rows, and where the last one ends. Tiers
/// that hold none of those rows are skipped.
struct Tiers {
  std::vector<std::size_t> blocks;  // the block edge
  std::vector<std::size_t> before;  // how many of the grid's tiers lie before it
  std::vector<double> outcomes;     // the first after it

  void clear() {
    blocks.clear();
    before.clear();
    outcomes.clear();
  }
  void add(const Rows& rows, std::size_t block, std::size_t tier) {
    blocks.push_back(block);
    before.push_back(tier);
    outcomes.push_back(column(rows, block, kY)[0]);
  }
  void close(const Rows& rows, std::size_t tiers) {
    blocks.push_back(rows.blocks);
    before.push_back(tiers);
  }

  std::size_t size() const { return outcomes.size(); }
  /// The last tier that starts at or below this outcome, or else the first.
  std::size_t holding(double y) const {
    const auto after = std::upper_bound(outcomes.begin() + 1, outcomes.end(), y);
    return static_cast<std::size_t>(after - outcomes.begin()) - 1;
  }
};

}  // namespace catebounds
