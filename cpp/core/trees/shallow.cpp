// For two actions a and b whose rewards differ by g, the best split of a set on one column earns
//
//   max(total_b + largest prefix sum of g, total_a - smallest prefix sum of g)
//
// At depth 2, rows join a PrefixTree in the order of the root's column, once from each end. That
// gives the best subtree on each side of every root.
#include "trees/shallow.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "trees/prefix_tree.hpp"

namespace catebounds::trees {
namespace {

/// Each row's position among a column's distinct values, and how many of those there are.
struct Slots {
  std::vector<Index> of_row;
  std::size_t count = 0;
};

Slots slots_of(const Problem& problem, const std::vector<Index>& rows, std::size_t column) {
  Slots slots{std::vector<Index>(problem.size), 1};
  for (std::size_t i = 1; i < rows.size(); ++i) {
    slots.count += problem.x(rows[i - 1], column) < problem.x(rows[i], column) ? 1 : 0;
    slots.of_row[rows[i]] = static_cast<Index>(slots.count - 1);
  }
  return slots;
}

std::size_t pairs_of(const Problem& problem) { return problem.actions * (problem.actions - 1) / 2; }

/// The value of the best tree of depth 1 at most on the first 1, 2, ... of these rows.
std::vector<Reward> best_of_prefixes(const Problem& problem, const std::vector<Index>& rows,
                                     const std::vector<Slots>& slots, Execution& execution) {
  const std::size_t size = rows.size(), actions = problem.actions, least = problem.min_leaf;
  std::vector<Reward> best(size, kImpossible), sums(size * actions);  // running totals, by action
  for (std::size_t a = 0; a < actions; ++a) {
    Reward sum = 0;
    for (std::size_t i = 0; i < size; ++i) {
      sums[a * size + i] = sum += problem.rewards(rows[i])[a];
      best[i] = std::max(best[i], sum);
    }
  }
  PrefixTree tree;
  std::vector<Index> slot(size);
  for (const Slots& column : slots) {
    if (column.count == 1) {
      execution.advance(size * pairs_of(problem));
      continue;
    }
    for (std::size_t i = 0; i < size; ++i) slot[i] = column.of_row[rows[i]];
    for (std::size_t pair = 0; pair < actions * actions; ++pair) {
      if (pair / actions >= pair % actions) continue;
      const Reward *a = &sums[pair / actions * size], *b = &sums[pair % actions * size];
      tree.reset(column.count);
      for (std::size_t i = 0; i < size; ++i) {
        if (i % Execution::kRange == 0) execution.poll();
        tree.add(slot[i], a[i] - b[i] - (i > 0 ? a[i - 1] - b[i - 1] : 0));
        const auto value = [&](const PrefixTree::Extremes& prefix) {
          return std::max(b[i] + prefix.most, a[i] - prefix.least) - kSplitCost;
        };
        // The range query is needed only where a split without the limit on leaves would win.
        const Reward free = value(tree.all());
        if (least == 1) {
          best[i] = std::max(best[i], free);
        } else if (free > best[i] && i + 1 >= 2 * least) {
          best[i] = std::max(best[i], value(tree.between(least, i + 1 - least)));
        }
      }
      execution.advance(size);
    }
  }
  return best;
}

Choice leaf(const std::vector<Reward>& totals) {
  return {*std::max_element(totals.begin(), totals.end())};
}

}  // namespace

std::vector<Reward> totals(const Problem& problem, const Subset& rows) {
  std::vector<Reward> sums(problem.actions, 0);
  for (const Index row : rows.by_column.front()) {
    for (std::size_t a = 0; a < problem.actions; ++a) sums[a] += problem.rewards(row)[a];
  }
  return sums;
}

Choice best_of_depth_one(const Problem& problem, const Subset& rows) {
  const std::vector<Reward> whole = totals(problem, rows);
  Choice best = leaf(whole);
  for (std::size_t column = 0; column < problem.columns; ++column) {
    std::vector<Reward> sums(problem.actions, 0);
    for (std::size_t count = 1; count < rows.size(); ++count) {
      Reward left = 0, right = 0;
      for (std::size_t a = 0; a < problem.actions; ++a) {
        sums[a] += problem.rewards(rows.by_column[column][count - 1])[a];
        left = std::max(left, sums[a]);
        right = std::max(right, whole[a] - sums[a]);
      }
      const Reward value = left + right - kSplitCost;
      if (value > best.value && rows.can_cut(problem, column, count)) best = {value, column, count};
    }
  }
  return best;
}

Choice best_of_depth_two(const Problem& problem, const Subset& rows, Execution& execution) {
  const std::size_t size = rows.size();
  std::vector<Slots> slots;
  for (std::size_t column = 0; column < problem.columns; ++column) {
    slots.push_back(slots_of(problem, rows.by_column[column], column));
  }
  std::vector<std::vector<Reward>> sides(2 * problem.columns);
  execution.run(sides.size(), 8 * work_of_depth_two(problem, size), [&](std::size_t task, int) {
    std::vector<Index> order = rows.by_column[task / 2];
    if (task % 2 == 1) std::reverse(order.begin(), order.end());
    if (slots[task / 2].count > 1) {
      sides[task] = best_of_prefixes(problem, order, slots, execution);
    } else {
      execution.advance(progress_of_depth_two(problem, size) / sides.size());
    }
  });

  Choice best = leaf(totals(problem, rows));
  for (std::size_t column = 0; column < problem.columns; ++column) {
    const std::vector<Reward>&left = sides[2 * column], &right = sides[2 * column + 1];
    for (std::size_t count = 1; count < left.size(); ++count) {
      const Reward value = left[count - 1] + right[size - count - 1] - kSplitCost;
      if (value > best.value && rows.can_cut(problem, column, count)) best = {value, column, count};
    }
  }
  return best;
}

std::size_t progress_of_depth_two(const Problem& problem, std::size_t rows) {
  return 2 * problem.columns * problem.columns * pairs_of(problem) * rows;
}

double work_of_depth_two(const Problem& problem, std::size_t rows) {
  const auto columns = static_cast<double>(problem.columns), size = static_cast<double>(rows);
  const auto ordered_pairs = static_cast<double>(problem.actions * (problem.actions - 1));
  return columns * columns * ordered_pairs * size * std::log2(size + 1);
}

}  // namespace catebounds::trees
