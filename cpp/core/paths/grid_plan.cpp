#include "paths/grid_plan.hpp"

#include <algorithm>
#include <cmath>

namespace catebounds {
namespace {

// Measured costs, where a query's pass over one row costs 1.
constexpr double kRowCost = 25;     // to place a row or a query on the lattice
constexpr double kSpreadCost = 12;  // per line of a row's stencil, for both tables
constexpr double kCollectCost = 7;  // per line of a query's stencil, for one table
constexpr double kNodeCost = 5;     // per node of a table: its page faults, zeros and prefix sums
constexpr double kCutsPerSearch = 3;
constexpr double kNodeBytes = 2 * sizeof(double);

// An arm smaller than this is scanned in about the time that Python takes to ask.
constexpr std::size_t kMinKeptRows = 16384;
// The rows of a kept grid's tier are scanned in under a microsecond.
constexpr double kKeptTierRows = 512;
// A query further than this many bandwidths from every row would fail the grid's error bound.
constexpr double kMargin = 6;

/// The box around a sample of `size` points, less this share of them at each end of each column.
template <class Value>
std::vector<Interval> central_box(std::size_t size, std::size_t dims, double share,
                                  const Value& value) {
  std::vector<Interval> box;
  const std::size_t step = share > 0 ? size / 4096 + 1 : 1;
  for (std::size_t j = 0; j < dims; ++j) {
    Interval side;
    std::vector<double> sample;
    for (std::size_t i = 0; i < size; i += step) {
      side.include(value(i, j));
      if (share > 0) sample.push_back(value(i, j));
    }
    std::sort(sample.begin(), sample.end());
    const auto cut = static_cast<std::size_t>(share * static_cast<double>(sample.size()));
    box.push_back(share > 0 ? Interval{sample[cut], sample[sample.size() - 1 - cut]} : side);
  }
  return box;
}

/// Serves the part of the box that is near the rows, from the rows within reach of that part.
Grid::Layout layout_for(const Arm& arm, const std::vector<Interval>& box, double reach) {
  Grid::Layout layout;
  for (std::size_t j = 0; j < box.size(); ++j) {
    const Interval& extent = arm.overview().extent[j];
    const double h = arm.kernel().axis(j).bandwidth;
    const Interval served{std::max(box[j].low, extent.low - kMargin * h),
                          std::min(box[j].high, extent.high + kMargin * h)};
    const Interval near{served.low - reach * h, served.high + reach * h};
    if (near.low > extent.low || near.high < extent.high)
      layout.omitted = std::exp(-reach * reach / 2);
    layout.queries.push_back(served);
    layout.rows.push_back(served.length() < 0
                              ? served
                              : Interval{std::min(served.low, std::max(near.low, extent.low)),
                                         std::max(served.high, std::min(near.high, extent.high))});
  }
  return layout;
}

/// Sets tiers near the wanted number, as far as the memory allows. False if it allows none.
bool set_tiers(const Arm& arm, double wanted, double bytes, Grid::Layout& layout) {
  const double tables = bytes / (kNodeBytes * Lattice::nodes_for(arm.kernel(), layout.rows));
  double tiers = std::max(wanted, 1.0);
  while (tiers >= 1 && Grid::tables_for(arm, tiers) > tables) tiers *= 0.9;
  if (tiers < 1) return false;
  const auto blocks = static_cast<double>(arm.rows().view().blocks);
  layout.tier_rows = kBlock * static_cast<std::size_t>(std::ceil(blocks / tiers));
  return true;
}

double searches_of(const Arm& arm, const Demand& demand) {
  return arm.overview().odds > 0 ? demand.searches : 0;
}

}  // namespace

double cost_of_queries(const Arm& arm, const Grid::Layout& layout, const Demand& demand) {
  const std::size_t dims = arm.kernel().dims();
  const double cut = kCollectCost * Lattice::lines_for(dims), searches = searches_of(arm, demand);
  // On a line no rows are gathered, so a search reads a whole tier.
  const double tier = static_cast<double>(layout.tier_rows) * (dims == 1 ? 1 : demand.share);
  return demand.queries * (kRowCost + 2 * cut + searches * (kCutsPerSearch * cut + tier));
}

std::optional<GridPlan> plan_grid(const Arm& arm, const Queries& queries, const Demand& demand,
                                  double to_beat) {
  const auto rows = static_cast<double>(arm.rows().size());
  const std::size_t dims = queries.dims();
  const double read = rows * (dims == 1 ? 1 : demand.share);
  const double spreading = rows * (kRowCost + kSpreadCost * Lattice::lines_for(dims));
  std::optional<GridPlan> best;
  if (spreading >= to_beat) return best;
  // A few outlying queries must not stretch the lattice. Those left out scan their nearby rows.
  for (const double trimmed : {0.0, 0.001, 0.01}) {
    const auto value = [&](std::size_t i, std::size_t j) { return queries.point(i)[j]; };
    Grid::Layout layout =
        layout_for(arm, central_box(queries.size(), dims, trimmed, value), demand.reach);
    const double table = kNodeCost * Lattice::nodes_for(arm.kernel(), layout.rows);
    // More tiers cost tables and save scanning, down to about two blocks of nearby rows each. Even
    // with no search, there are enough to share the rows among threads, where that is cheap.
    const double balanced = std::sqrt(demand.queries * searches_of(arm, demand) * read / table);
    const double shared = std::min(512.0, spreading / (20 * table));
    if (!set_tiers(arm, std::min(std::max(balanced, shared), read / (2 * kBlock)), demand.bytes,
                   layout))
      continue;
    const double tiers = rows / static_cast<double>(layout.tier_rows) + 1;
    const double left_out = 2 * trimmed * static_cast<double>(dims) * demand.queries;
    const double cost = spreading + table * Grid::tables_for(arm, tiers) +
                        cost_of_queries(arm, layout, demand) + left_out * read;
    if (cost < (best ? best->cost : to_beat)) best = {layout, cost};
  }
  return best;
}

Arm prepare_for_small_calls(const Arm& arm, const Routines& simd, Execution& execution) {
  const RowStore& rows = arm.rows();
  if (!arm.kernel().is_gaussian() || arm.kernel().dims() != 1 || rows.size() < kMinKeptRows)
    return arm;
  const auto size = static_cast<double>(rows.size());
  for (const double trimmed : {0.0, 0.001, 0.01}) {
    const auto value = [&](std::size_t i, std::size_t) { return rows.at(i, kX); };
    std::vector<Interval> box = central_box(rows.size(), 1, trimmed, value);
    const double margin = kMargin * arm.kernel().axis(0).bandwidth;
    box[0] = {box[0].low - margin, box[0].high + margin};
    Grid::Layout layout = layout_for(arm, box, 2 * kMargin);
    const double bytes = std::min(kKeptBytes, kKeptBytesPerRow * size);
    if (set_tiers(arm, size / kKeptTierRows, bytes, layout) &&
        16 * layout.tier_rows <= rows.size()) {
      return arm.with_grid(std::make_shared<const Grid>(arm, layout, simd, execution));
    }
  }
  return arm;
}

}  // namespace catebounds
