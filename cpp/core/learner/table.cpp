#include "learner/table.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <limits>
#include <numeric>
#include <vector>

#include "data/limits.hpp"

namespace catebounds::learner {
namespace {

constexpr double kMaxLevels = 1e8;

/// Midpoints between distinct values: all of them if they are few, or else near even quantiles.
std::vector<double> cuts_of(const std::vector<double>& sorted) {
  std::vector<std::size_t> rises;
  for (std::size_t i = 1; i < sorted.size(); ++i) {
    if (sorted[i] > sorted[i - 1]) rises.push_back(i);
  }
  std::vector<double> cuts;
  std::size_t reached = 0;
  for (std::size_t k = 0; k < rises.size() && cuts.size() + 1 < kBins; ++k) {
    const std::size_t i = rises[k], bin = i * kBins / sorted.size();
    // A value that fills a bin of its own is cut off on both sides.
    const std::size_t next = k + 1 < rises.size() ? rises[k + 1] : sorted.size();
    if (rises.size() >= kBins && bin == reached && (next - i) * kBins < 2 * sorted.size()) continue;
    cuts.push_back((sorted[i - 1] + sorted[i]) / 2);
    reached = bin;
  }
  return cuts;
}

bool lies_in_one_cluster(const Column& column, std::uint8_t bin, const std::int64_t* cluster) {
  std::int64_t seen = -1;
  for (std::size_t i = 0; i < column.bins.size(); ++i) {
    if (column.bins[i] != bin) continue;
    if (seen >= 0 && cluster[i] != seen) return false;
    seen = cluster[i];
  }
  return true;
}

/// Fills in the column, and gives its place in the order: its correlation with a fixed pattern.
double describe(Column& column, const std::vector<double>& pattern, const std::int64_t* cluster) {
  const std::size_t rows = pattern.size();
  const double* x = column.values;
  double low = x[0], high = x[0], total = 0;
  for (std::size_t i = 0; i < rows; ++i) {
    low = std::min(low, x[i]);
    high = std::max(high, x[i]);
    total += x[i];
  }
  require(in_range(low) && in_range(high) && !std::isnan(total), "x must be finite");
  column.is_indicator = std::all_of(x, x + rows, [&](double v) { return v == low || v == high; });
  column.sorted = {low, high};
  if (!column.is_indicator)
    column.sorted.insert(column.sorted.end(), x, x + std::min(rows, kSortedRows));
  std::sort(column.sorted.begin(), column.sorted.end());
  column.cuts = cuts_of(column.sorted);

  std::array<double, kBins> cuts, counts{};
  cuts.fill(std::numeric_limits<double>::infinity());
  std::copy(column.cuts.begin(), column.cuts.end(), cuts.begin());
  column.bins.resize(rows);
  column.means.assign(column.cuts.size() + 1, 0);
  const double mean = total / static_cast<double>(rows);
  double product = 0, squares = 1e-300;
  for (std::size_t i = 0; i < rows; ++i) {
    std::size_t bin = 0;
    for (std::size_t step = kBins / 2; step > 0; step /= 2)
      bin += step * (x[i] > cuts[bin + step - 1]);
    column.bins[i] = static_cast<std::uint8_t>(bin);
    column.means[bin] += x[i];
    ++counts[bin];
    product += (x[i] - mean) * pattern[i];
    squares += (x[i] - mean) * (x[i] - mean);
  }
  for (std::size_t b = 0; b < column.means.size(); ++b) column.means[b] /= std::max(counts[b], 1.0);
  column.is_local =
      cluster != nullptr && column.is_indicator && !column.is_arm &&
      (lies_in_one_cluster(column, 1, cluster) || lies_in_one_cluster(column, 0, cluster));
  return std::abs(product) / std::sqrt(squares);
}

/// The same for a category. It is local if most rows are in levels that lie within one cluster.
double describe_category(Column& column, const std::vector<double>& pattern,
                         const std::int64_t* cluster) {
  const std::size_t rows = pattern.size();
  const double* x = column.values;
  require(std::all_of(x, x + rows, [](double v) { return v >= 0 && v < kMaxLevels; }),
          "a category must number its levels from 0");
  column.levels = static_cast<std::size_t>(*std::max_element(x, x + rows)) + 1;
  std::vector<double> sums(column.levels), counts(column.levels);
  std::vector<std::int64_t> first(column.levels);
  std::vector<bool> is_split(column.levels, cluster == nullptr);
  for (std::size_t i = 0; i < rows; ++i) {
    const auto level = static_cast<std::size_t>(x[i]);
    sums[level] += pattern[i];
    if (++counts[level] == 1 && cluster != nullptr) first[level] = cluster[i];
    if (cluster != nullptr && cluster[i] != first[level]) is_split[level] = true;
  }
  double key = 0;
  std::size_t within = 0;
  for (std::size_t i = 0; i < rows; ++i) {
    const auto level = static_cast<std::size_t>(x[i]);
    key += pattern[i] * sums[level] / counts[level];
    within += !is_split[level];
  }
  column.is_local = 2 * within > rows;
  return key;
}

}  // namespace

Table::Table(const double* x, std::size_t size, std::size_t width, std::size_t arms,
             const std::int64_t* clusters, Execution& execution, const std::vector<Role>& roles)
    : rows(size), columns(width), cluster(clusters) {
  require(rows > 0 && arms <= width, "x needs a row, and a column for each arm's mark");
  for (std::size_t i = 0; cluster != nullptr && i < rows; ++i) {
    require(static_cast<std::size_t>(cluster[i]) < rows, "clusters must be numbered from 0");
  }
  const auto role = [&](std::size_t j) { return j < roles.size() ? roles[j] : Role::kNumber; };
  std::vector<double> pattern(rows), keys(width);
  for (std::size_t i = 0; i < rows; ++i) pattern[i] = scramble(i) - 0.5;
  execution.run(width, 60.0 * static_cast<double>(rows * width), [&](std::size_t j, int) {
    columns[j].values = x + j * rows;
    columns[j].is_arm = j + arms >= width;
    keys[j] =
        (role(j) == Role::kCategory ? describe_category : describe)(columns[j], pattern, cluster);
  });
  std::vector<std::size_t> all(width);
  std::iota(all.begin(), all.end(), std::size_t{0});
  std::stable_sort(all.begin(), all.end(), [&](auto a, auto b) { return keys[a] < keys[b]; });
  for (const std::size_t j : all) {
    (role(j) == Role::kCategory   ? categories
     : role(j) == Role::kOptional ? optional
                                  : order)
        .push_back(j);
  }
}

}  // namespace catebounds::learner
