#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "runtime/sort.hpp"

namespace catebounds::trees {

/// Rewards are held as integers, whose sums do not depend on their order. So equally good trees
/// tie exactly, on any number of threads.
using Reward = std::int64_t;

/// All rewards together span at most this.
constexpr Reward kTotalReward = Reward{1} << 60;
/// What a split must gain to be made: 1e-13 of that span, far above the rounding of the rewards.
constexpr Reward kSplitCost = Reward{1} << 17;
constexpr Reward kImpossible = -2 * kTotalReward;

/// A caller's row-major arrays, and the rewards made from them.
class Problem {
 public:
  /// Throws std::invalid_argument for values that are not finite.
  Problem(const double* x, const double* rewards, std::size_t size, std::size_t columns,
          std::size_t actions, std::size_t min_leaf);

  const std::size_t size, columns, actions, min_leaf;

  double x(Index row, std::size_t column) const { return x_[row * columns + column]; }
  const Reward* rewards(Index row) const { return &rewards_[row * actions]; }

 private:
  const double* x_;
  std::vector<Reward> rewards_;
};

/// Some of the rows, in ascending order of each column.
struct Subset {
  std::vector<std::vector<Index>> by_column;

  static Subset all(const Problem& problem, Execution& execution);
  std::size_t size() const { return by_column.front().size(); }
  /// The rows on one side of a cut after the first `count` rows of a column.
  Subset side(const Problem& problem, std::size_t column, std::size_t count, bool left) const;
  /// Whether that cut parts no tied rows, and leaves both sides large enough.
  bool can_cut(const Problem& problem, std::size_t column, std::size_t count) const {
    if (count < problem.min_leaf || size() - count < problem.min_leaf) return false;
    const std::vector<Index>& rows = by_column[column];
    return problem.x(rows[count - 1], column) < problem.x(rows[count], column);
  }
};

/// A root, and the reward of the best tree under it less the cost of its splits.
struct Choice {
  Reward value = kImpossible;
  std::size_t column = 0;
  std::size_t count = 0;  // rows to the left; zero for a leaf

  /// Of equal values, the earlier offer stays.
  void offer(const Choice& other) {
    if (other.value > value) *this = other;
  }
};

}  // namespace catebounds::trees
