#pragma once

#include <vector>

#include "trees/problem.hpp"

namespace catebounds::trees {

/// A leaf, or a split that sends the rows with x <= below to the next node and the rest to `right`.
struct Node {
  std::size_t action = 0;  // the best one for the node's rows
  std::size_t rows = 0;
  std::size_t column = 0;
  double below = 0, above = 0;  // the values on each side of the cut
  std::size_t right = 0;        // zero for a leaf
};

struct Tree {
  std::vector<Node> nodes;  // each before its children
  /// At depth 3, how many of the root's possible cuts were tried. The rest is always exact.
  std::size_t cuts_tried = 0, cuts = 0;
};

/// A search of depth 3 tries every root if that takes no more steps than this: a few seconds.
constexpr double kExactWork = 2e9;

/// The tree of depth 1, 2 or 3 with the most reward, and of those the fewest leaves.
Tree search(const Problem& problem, int depth, Execution& execution,
            double exact_work = kExactWork);

}  // namespace catebounds::trees
