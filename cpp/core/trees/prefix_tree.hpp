#pragma once

#include <algorithm>
#include <vector>

#include "trees/problem.hpp"

namespace catebounds::trees {

/// The largest and the smallest prefix sum of some slots, as rows are added to them: a segment
/// tree. A slot is one distinct value of a column, so a prefix is a split that parts no ties.
class PrefixTree {
 public:
  struct Extremes {
    Reward most, least;
  };

  void reset(std::size_t slots) {
    for (leaves_ = 1; leaves_ < slots;) leaves_ *= 2;
    nodes_.assign(2 * leaves_, Node{});
  }

  void add(std::size_t slot, Reward reward) {
    std::size_t at = leaves_ + slot;
    const Reward sum = nodes_[at].sum + reward;
    nodes_[at] = {sum, sum, sum, nodes_[at].count + 1};
    while ((at /= 2) > 0) {
      const Node &left = nodes_[2 * at], &right = nodes_[2 * at + 1];
      nodes_[at] = {left.sum + right.sum, std::max(left.most, left.sum + right.most),
                    std::min(left.least, left.sum + right.least), left.count + right.count};
    }
  }

  Extremes all() const { return {nodes_[1].most, nodes_[1].least}; }

  /// Over the prefixes that hold from `fewest` to `most` rows.
  Extremes between(std::size_t fewest, std::size_t most) const {
    Extremes found{kImpossible, -kImpossible};
    visit(1, 0, 0, fewest, most, found);
    return found;
  }

 private:
  struct Node {
    Reward sum = 0, most = 0, least = 0;
    std::size_t count = 0;
  };

  void visit(std::size_t at, std::size_t before, Reward sum, std::size_t fewest, std::size_t most,
             Extremes& found) const {
    const Node& node = nodes_[at];
    const std::size_t after = before + node.count;
    if (node.count == 0 || after < fewest || before > most) return;
    if (after <= most && (before >= fewest || at >= leaves_)) {
      found = {std::max(found.most, sum + node.most), std::min(found.least, sum + node.least)};
    } else if (at < leaves_) {
      visit(2 * at, before, sum, fewest, most, found);
      visit(2 * at + 1, before + nodes_[2 * at].count, sum + nodes_[2 * at].sum, fewest, most,
            found);
    }
  }

  std::size_t leaves_ = 1;
  std::vector<Node> nodes_;
};

}  // namespace catebounds::trees
