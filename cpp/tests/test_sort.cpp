#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <stdexcept>
#include <vector>

#include "problem.hpp"

namespace {

void check_sorts(const std::vector<double>& values) {
  std::vector<Index> expected(values.size());
  std::iota(expected.begin(), expected.end(), Index{0});
  std::stable_sort(expected.begin(), expected.end(),
                   [&](Index a, Index b) { return values[a] < values[b]; });
  Execution execution(3);
  const Buffer<Ranked> sorted = sort_values(values.data(), values.size(), execution);
  CHECK(sorted.size() == values.size());
  for (std::size_t i = 0; i < values.size(); ++i) CHECK(sorted[i].index == expected[i]);
}

}  // namespace

TEST(sorting_matches_a_stable_comparison_sort) {
  for (const std::size_t size : {0, 1, 24, 25, 4095, 70000}) {
    const std::vector<double> even = uniform(size, -1, 1, 3);
    std::vector<double> tied, skewed, offset, extreme;
    for (const double value : even) {
      tied.push_back(std::round(2 * value));  // includes both signs of zero
      skewed.push_back(std::exp(700 * value));
      offset.push_back(1e15 + 100 * value);
      extreme.push_back(value * 1e308 * 2);
    }
    for (const auto& values : {even, tied, skewed, offset, extreme}) check_sorts(values);
    check_sorts(std::vector<double>(size, 7.0));
  }
}

TEST(sorting_refuses_nan) {
  const double values[] = {1, std::numeric_limits<double>::quiet_NaN()};
  Execution execution(1);
  CHECK(harness::throws<std::invalid_argument>([&] { sort_values(values, 2, execution); }));
}
