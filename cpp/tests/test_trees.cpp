#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "problem.hpp"
#include "trees/search.hpp"

namespace {

/// Tied columns and whole rewards, so that equally good trees are common.
struct Rewards {
  std::size_t size, columns, actions, min_leaf;
  std::vector<double> x, reward;

  Rewards(std::size_t rows, std::size_t arms, std::size_t least, unsigned seed, double levels = 5)
      : size(rows),
        columns(2),
        actions(arms),
        min_leaf(least),
        x(uniform(size * columns, 0, levels, seed)),
        reward(uniform(size * actions, -3, 4, seed + 1)) {
    for (double& value : x) value = std::floor(value);
    for (double& value : reward) value = std::floor(value);
  }

  using Members = std::vector<std::size_t>;
  /// The reward, and minus the number of leaves, so that larger is better.
  using Worth = std::pair<double, int>;

  Members everyone() const {
    Members rows(size);
    std::iota(rows.begin(), rows.end(), std::size_t{0});
    return rows;
  }
  double total(const Members& rows, std::size_t action) const {
    double sum = 0;
    for (const std::size_t i : rows) sum += reward[i * actions + action];
    return sum;
  }
  std::pair<Members, Members> cut(const Members& rows, std::size_t column, double below) const {
    std::pair<Members, Members> sides;
    for (const std::size_t i : rows)
      (x[i * columns + column] <= below ? sides.first : sides.second).push_back(i);
    return sides;
  }

  Worth brute_force(const Members& rows, int depth) const {
    Worth top{-HUGE_VAL, 0};
    for (std::size_t a = 0; a < actions; ++a) top = std::max(top, Worth{total(rows, a), -1});
    for (std::size_t j = 0; depth > 0 && j < columns; ++j) {
      for (double below = 0; below < 4; ++below) {
        const auto sides = cut(rows, j, below);
        if (std::min(sides.first.size(), sides.second.size()) < min_leaf) continue;
        const Worth left = brute_force(sides.first, depth - 1);
        const Worth right = brute_force(sides.second, depth - 1);
        top = std::max(top, Worth{left.first + right.first, left.second + right.second});
      }
    }
    return top;
  }

  Worth worth_of(const trees::Tree& tree, std::size_t at, const Members& rows) const {
    const trees::Node& node = tree.nodes[at];
    CHECK(node.rows == rows.size() && rows.size() >= min_leaf);
    if (node.right == 0) return {total(rows, node.action), -1};
    const auto sides = cut(rows, node.column, node.below);
    const Worth left = worth_of(tree, at + 1, sides.first);
    const Worth right = worth_of(tree, node.right, sides.second);
    return {left.first + right.first, left.second + right.second};
  }

  trees::Tree search(int depth, int threads = 1, double work = trees::kExactWork) const {
    Execution execution(threads);
    return trees::search({x.data(), reward.data(), size, columns, actions, min_leaf}, depth,
                         execution, work);
  }
};

}  // namespace

TEST(the_tree_is_the_best_and_of_those_the_smallest) {
  for (unsigned seed = 0; seed < 24; ++seed) {
    const Rewards problem(8 + seed, 2 + seed % 3, 1 + seed % 4, 2 * seed);
    for (const int depth : {1, 2, 3}) {
      CHECK(problem.worth_of(problem.search(depth), 0, problem.everyone()) ==
            problem.brute_force(problem.everyone(), depth));
    }
  }
}

TEST(of_two_equal_columns_the_first_is_cut) {
  Rewards problem(40, 3, 1, 1);
  for (std::size_t i = 0; i < problem.size; ++i) problem.x[2 * i + 1] = problem.x[2 * i];
  for (const int depth : {1, 2, 3}) {
    const trees::Tree tree = problem.search(depth);
    CHECK(tree.nodes.size() > 1);
    for (const trees::Node& node : tree.nodes) CHECK(node.column == 0);
  }
}

TEST(an_action_that_is_better_only_by_rounding_is_not_taken) {
  Rewards problem(3, 2, 1, 1);
  problem.x.assign(6, 0);
  problem.reward = {0.3, 0, 0, 0.1, 0, 0.2};  // in binary, 0.1 + 0.2 exceeds 0.3
  CHECK(problem.search(1).nodes[0].action == 0);
  problem.reward.back() += 1e-9;
  CHECK(problem.search(1).nodes[0].action == 1);
}

TEST(a_split_that_gains_only_by_rounding_is_not_made) {
  Rewards problem(4, 2, 1, 1);
  problem.x = {0, 0, 0, 0, 0, 0, 1, 1};
  problem.reward = {0.3, 0, 0, 0.1, 0, 0.2, 1, 0};
  for (const int depth : {1, 2, 3}) CHECK(problem.search(depth).nodes.size() == 1);
}

TEST(the_tree_is_the_same_on_any_number_of_threads) {
  const Rewards problem(600, 3, 5, 1, 40);
  for (const int depth : {2, 3}) {
    const trees::Tree alone = problem.search(depth), shared = problem.search(depth, 5);
    CHECK(alone.nodes.size() == shared.nodes.size());
    for (std::size_t k = 0; k < alone.nodes.size(); ++k) {
      const trees::Node &a = alone.nodes[k], &b = shared.nodes[k];
      CHECK(a.column == b.column && a.below == b.below && a.action == b.action);
    }
  }
}

TEST(a_search_with_too_much_work_tries_fewer_roots_and_says_so) {
  const Rewards problem(400, 2, 1, 1, 1e6);
  const trees::Tree tree = problem.search(3, 1, 1);
  CHECK(tree.cuts_tried > 0 && tree.cuts_tried < tree.cuts);
  CHECK(problem.worth_of(tree, 0, problem.everyone()) >=
        problem.worth_of(problem.search(2), 0, problem.everyone()));
}
