#include "trees/problem.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "data/limits.hpp"

namespace catebounds::trees {

Problem::Problem(const double* x, const double* rewards, std::size_t rows, std::size_t width,
                 std::size_t choices, std::size_t least)
    : size(rows),
      columns(width),
      actions(choices),
      min_leaf(least),
      x_(x),
      rewards_(rows * choices) {
  require(size > 0 && columns > 0 && actions > 0, "a tree needs a row, a column and an action");
  require(size <= kMaxIndex && min_leaf > 0, "too many rows, or a least leaf size of zero");
  require(std::all_of(x, x + size * columns, in_range) &&
              std::all_of(rewards, rewards + size * actions, in_range),
          "features and rewards must be finite and within 1e100");
  // Only differences within a row matter, so each row's least reward is taken from it.
  double span = 0;
  for (const double* row = rewards; row < rewards + size * actions; row += actions) {
    const auto [least_of, most_of] = std::minmax_element(row, row + actions);
    span += *most_of - *least_of;
  }
  if (span == 0) return;
  const int shift = 59 - std::ilogb(span);
  for (std::size_t i = 0; i < size; ++i) {
    const double* row = rewards + i * actions;
    const double base = *std::min_element(row, row + actions);
    for (std::size_t a = 0; a < actions; ++a) {
      rewards_[i * actions + a] = std::llround(std::ldexp(row[a] - base, shift));
    }
  }
}

Subset Subset::all(const Problem& problem, Execution& execution) {
  Subset subset{std::vector<std::vector<Index>>(problem.columns)};
  const double cycles = 60.0 * static_cast<double>(problem.size * problem.columns);
  execution.run(problem.columns, cycles, [&](std::size_t column, int) {
    std::vector<double> values(problem.size);
    for (Index row = 0; row < problem.size; ++row) values[row] = problem.x(row, column);
    const Buffer<Ranked> sorted = sort_values(values.data(), problem.size, execution);
    for (std::size_t i = 0; i < problem.size; ++i)
      subset.by_column[column].push_back(sorted[i].index);
  });
  return subset;
}

Subset Subset::side(const Problem& problem, std::size_t column, std::size_t count,
                    bool left) const {
  const double last = problem.x(by_column[column][count - 1], column);
  Subset part{std::vector<std::vector<Index>>(by_column.size())};
  for (std::size_t k = 0; k < by_column.size(); ++k) {
    part.by_column[k].reserve(left ? count : size() - count);
    for (const Index row : by_column[k]) {
      if ((problem.x(row, column) <= last) == left) part.by_column[k].push_back(row);
    }
  }
  return part;
}

}  // namespace catebounds::trees
