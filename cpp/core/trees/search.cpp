#include "trees/search.hpp"

#include <algorithm>
#include <map>
#include <utility>
#include <vector>

#include "data/limits.hpp"
#include "trees/shallow.hpp"

namespace catebounds::trees {
namespace {

// A restricted search tries this many roots, spread evenly over each column's cuts. It then closes
// in on the best few, halving its steps.
constexpr std::size_t kSpreadRoots = 120;
constexpr std::size_t kLeastPerColumn = 3;
constexpr std::size_t kRefinedRoots = 3;

/// Roots of depth 3, named by their column and their position among its possible cuts.
class Roots {
 public:
  using Root = std::pair<std::size_t, std::size_t>;

  Roots(const Problem& problem, const Subset& rows, Execution& execution)
      : cuts(problem.columns), problem_(problem), rows_(rows), execution_(execution) {
    for (std::size_t column = 0; column < problem.columns; ++column) {
      for (std::size_t count = 1; count < rows.size(); ++count) {
        if (rows.can_cut(problem, column, count)) cuts[column].push_back(count);
      }
    }
  }

  /// Solves both sides of each root that is new.
  void evaluate(const std::vector<Root>& roots) {
    std::vector<std::map<Root, Reward>::iterator> fresh;
    for (const Root& root : roots) {
      if (const auto [at, is_new] = values.emplace(root, -kSplitCost); is_new) fresh.push_back(at);
    }
    const double work = work_of_depth_two(problem_, rows_.size());
    execution_.run(
        fresh.size(), 8 * work * static_cast<double>(fresh.size()), [&](std::size_t task, int) {
          const auto [column, position] = fresh[task]->first;
          for (const bool left : {true, false}) {
            const Subset side = rows_.side(problem_, column, cuts[column][position], left);
            fresh[task]->second += best_of_depth_two(problem_, side, execution_).value;
          }
        });
  }

  /// The best root so far in each column that has one, best first.
  std::vector<std::pair<Reward, Root>> leaders() const {
    std::vector<std::pair<Reward, Root>> best;
    for (const auto& [root, value] : values) {
      if (best.empty() || best.back().second.first != root.first) best.emplace_back(value, root);
      if (value > best.back().first) best.back() = {value, root};
    }
    std::stable_sort(best.begin(), best.end(), [](auto& a, auto& b) { return a.first > b.first; });
    return best;
  }

  std::vector<std::vector<std::size_t>> cuts;
  std::map<Root, Reward> values;

 private:
  const Problem& problem_;
  const Subset& rows_;
  Execution& execution_;
};

Choice best_of_depth_three(const Problem& problem, const Subset& rows, double exact_work,
                           Tree& tree, Execution& execution) {
  Roots roots(problem, rows, execution);
  for (const auto& cuts : roots.cuts) tree.cuts += cuts.size();
  const double work = static_cast<double>(tree.cuts) * work_of_depth_two(problem, rows.size());
  const bool is_exact = work <= exact_work || tree.cuts <= kSpreadRoots;
  const std::size_t each =
      is_exact ? tree.cuts : std::max(kSpreadRoots / problem.columns, kLeastPerColumn);

  std::vector<Roots::Root> trials;
  for (std::size_t column = 0; column < problem.columns; ++column) {
    const std::size_t count = roots.cuts[column].size(), tried = std::min(each, count);
    for (std::size_t k = 0; k < tried; ++k)
      trials.emplace_back(column, (2 * k + 1) * count / (2 * tried));
  }
  execution.expect((trials.size() + (is_exact ? 1 : 50)) *
                   progress_of_depth_two(problem, rows.size()));
  // With the root of depth 2 among them, a deeper tree is never a worse one.
  const Choice shallow = best_of_depth_two(problem, rows, execution);
  if (const auto& cuts = roots.cuts[shallow.column]; shallow.count > 0) {
    trials.emplace_back(shallow.column,
                        std::lower_bound(cuts.begin(), cuts.end(), shallow.count) - cuts.begin());
  }
  roots.evaluate(trials);
  for (std::size_t parts = 2 * each; !is_exact && parts < 2 * rows.size(); parts *= 2) {
    const auto leaders = roots.leaders();
    trials.clear();
    for (std::size_t k = 0; k < std::min(kRefinedRoots, leaders.size()); ++k) {
      const auto [column, position] = leaders[k].second;
      const std::size_t count = roots.cuts[column].size(), step = (count + parts - 1) / parts;
      trials.emplace_back(column, position - std::min(step, position));
      trials.emplace_back(column, std::min(position + step, count - 1));
    }
    roots.evaluate(trials);
  }
  tree.cuts_tried = roots.values.size();

  Choice best = shallow;
  for (const auto& [root, value] : roots.values) {
    best.offer({value, root.first, roots.cuts[root.first][root.second]});
  }
  return best;
}

void grow(const Problem& problem, const Subset& rows, int depth, double exact_work, Tree& tree,
          Execution& execution) {
  const Choice root = depth == 3   ? best_of_depth_three(problem, rows, exact_work, tree, execution)
                      : depth == 2 ? best_of_depth_two(problem, rows, execution)
                      : depth == 1 ? best_of_depth_one(problem, rows)
                                   : Choice{};
  const std::vector<Reward> sums = totals(problem, rows);
  // An action must beat an earlier one by more than the rounding of the rewards.
  Node node{0, rows.size()};
  for (std::size_t a = 1; a < sums.size(); ++a) {
    if (sums[a] > sums[node.action] + kSplitCost / 16) node.action = a;
  }
  const std::size_t at = tree.nodes.size();
  tree.nodes.push_back(node);
  if (root.count == 0) return;
  const std::vector<Index>& order = rows.by_column[root.column];
  node.column = root.column;
  node.below = problem.x(order[root.count - 1], root.column);
  node.above = problem.x(order[root.count], root.column);
  for (const bool left : {true, false}) {
    node.right = tree.nodes.size();
    grow(problem, rows.side(problem, root.column, root.count, left), depth - 1, exact_work, tree,
         execution);
  }
  tree.nodes[at] = node;
}

}  // namespace

Tree search(const Problem& problem, int depth, Execution& execution, double exact_work) {
  require(depth >= 1 && depth <= 3, "the depth must be 1, 2 or 3");
  execution.expect(progress_of_depth_two(problem, problem.size));
  Tree tree;
  grow(problem, Subset::all(problem, execution), depth, exact_work, tree, execution);
  return tree;
}

}  // namespace catebounds::trees
