#include "paths/plan.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <vector>

#include "paths/grid_plan.hpp"
#include "paths/patch.hpp"
#include "paths/series.hpp"

namespace catebounds {
namespace {

// Below these, indexing the rows costs more than it saves.
constexpr std::size_t kMinQueries = 64;
constexpr std::size_t kMinRows = 512;

// The width of a group, as a share of the reach.
constexpr double kLineGroupWidth = 0.8;
constexpr double kBoxGroupWidth = 0.15;
constexpr std::size_t kBoxGroupSize = 192;

// On the grid a query reads few of its nearby rows, so more queries must share each gathering.
constexpr double kTileWidth = 0.7;
constexpr std::size_t kTileSize = 4096;
// No patch pays for so few queries.
constexpr std::size_t kMinPatchQueries = 12;

// What the grids of one call may take, together. On a line the series is nearly as fast and needs
// no table, so there the grid serves only calls that are too small to repay a series.
constexpr double kGridBytes = 900e6;
constexpr double kLineGridBytesPerRow = 16;
constexpr std::size_t kLineGridQueries = 4096;
// What the series costs a row, in passes: a dozen for each of the 18 cells that it is near.
constexpr double kSeriesPasses = 220;

/// The distance beyond which all rows together, at their top weight, cannot matter to a query that
/// has one ordinary row beside it at its bottom weight. Each query is checked against it later.
double reach_of(const Arm& arm, double gamma) {
  if (!arm.kernel().is_gaussian()) return arm.kernel().radius();
  const Overview& all = arm.overview();
  const auto size = static_cast<double>(arm.rows().size());
  const double top = arm.base() * all.weight + gamma * all.odds;
  const double ordinary =
      arm.base() * all.weight / size + (all.odds > 0 ? size / all.inverse_odds / gamma : 0);
  const double ratio = ordinary > 0 ? top / ordinary : size;
  return std::clamp(std::sqrt(2 * std::log(std::max(ratio, size) / kTolerance)), 6.0, 14.0);
}

/// Where a run of sorted one-dimensional queries ends, if it is no longer than `length`.
std::size_t end_of_run(const Queries& queries, std::size_t begin, std::size_t end, double length) {
  const double* x = queries.point(0);
  const auto inside = [&](double value) { return value - x[begin] <= length; };
  return static_cast<std::size_t>(std::partition_point(x + begin, x + end, inside) - x);
}

void cut_runs(const Queries& queries, std::size_t begin, std::size_t end, double length,
              std::vector<std::size_t>& ends) {
  while (begin < end) ends.push_back(begin = end_of_run(queries, begin, end, length));
}

/// The share of pairs of a row and a query that are within reach. Skewed or clustered data have far
/// more than their bounding box suggests.
double sampled_share(const Plan& plan, const Queries& queries) {
  constexpr std::size_t kPairs = 1024;
  const RowStore& rows = plan.arm->rows();
  double near = 0;
  for (std::size_t k = 0; k < kPairs; ++k) {
    const double* query = queries.point(k * 7919 % kPairs * queries.size() / kPairs);
    near += is_within(*plan.arm, k * rows.size() / kPairs, query, plan.reach) ? 1 : 0;
  }
  return near / kPairs;
}

/// Sets the plan's grid, if one is cheaper than scanning the nearby rows and than the series.
void consider_grid(Plan& plan, const Queries& queries, std::size_t arms, const Settings& settings,
                   Execution& execution) {
  const Arm& arm = *plan.arm;
  const auto rows = static_cast<double>(arm.rows().size()),
             count = static_cast<double>(queries.size());
  const bool is_line = queries.dims() == 1;
  const double bytes = kGridBytes / static_cast<double>(arms);
  const Demand demand{count, plan.searches, plan.reach, plan.share,
                      is_line && !settings.forced ? kLineGridBytesPerRow * rows : bytes};
  if (is_line && !settings.forced && queries.size() > kLineGridQueries) return;
  const double scans = queries.size() < kMinQueries ? count : count * plan.share;
  double best =
      settings.forced ? HUGE_VAL : rows * (is_line ? std::min(scans, kSeriesPasses) : scans);
  if (arm.grid() && !settings.forced) {
    const double cost = cost_of_queries(arm, arm.grid()->layout(), demand);
    if (cost < best) plan.grid = arm.grid();
    best = std::min(best, cost);
  }
  if (settings.forced || queries.size() >= kMinQueries) {
    if (const auto fresh = plan_grid(arm, queries, demand, best)) {
      plan.grid = std::make_shared<const Grid>(arm, fresh->layout, *settings.simd, execution);
    }
  }
  if (plan.grid) plan.grid_cost = cost_of_queries(arm, plan.grid->layout(), demand) / count;
}

Plan choose_path(const Arm& arm, const Queries& queries, double gamma, double searches,
                 std::size_t arms, const Settings& settings, Execution& execution) {
  Plan plan;
  plan.arm = &arm;
  plan.searches = searches;
  const Kernel& kernel = arm.kernel();
  const bool small = (queries.size() < kMinQueries && !arm.grid()) || arm.rows().size() < kMinRows;
  if (kernel.dims() == 0 || arm.rows().size() == 0) return plan;
  if (settings.forced ? settings.start == Path::kDirect : small) return plan;

  // The share of the rows' bounding box within reach of a query, and the column that cuts most.
  plan.reach = reach_of(arm, gamma);
  double smallest = 1;
  std::size_t axis = 0;
  for (std::size_t j = 0; j < kernel.dims(); ++j) {
    const double side =
        2 * plan.reach * kernel.axis(j).bandwidth / arm.overview().extent[j].length();
    plan.share *= std::min(side, 1.0);
    if (side < smallest) {
      smallest = side;
      axis = j;
    }
  }
  if (kernel.is_gaussian() && kernel.dims() <= Lattice::kMaxDims && settings.start == Path::kGrid) {
    const double by_box = plan.share;
    if (kernel.dims() > 1) plan.share = std::max(by_box, sampled_share(plan, queries));
    consider_grid(plan, queries, arms, settings, execution);
    plan.share = by_box;
  }
  // Gathering nearby rows pays only if it leaves out a good part of them.
  const bool gathers = settings.forced || (plan.share < 0.6 && queries.size() >= kMinQueries);
  if (gathers && !(plan.grid && kernel.dims() == 1)) {
    plan.slab = arm.slab(axis, execution);
    plan.start = Path::kNearby;
  } else {
    plan.share = 1;
  }
  if (plan.grid) {
    plan.start = Path::kGrid;
  } else if (kernel.dims() == 1 && settings.start <= Path::kSeries &&
             (settings.forced || queries.size() >= kMinQueries)) {
    // Otherwise no cell is likely to repay running sums, and tasks should suit scans.
    if (kernel.is_gaussian() || settings.forced || queries.size() >= Track::kMinQueries)
      plan.start = Path::kSeries;
  }
  return plan;
}

/// Running sums want long groups, which copy each row less often. Scans want short ones.
void group_along_track(Plan& plan, const Queries& queries) {
  const double radius = plan.reach * plan.arm->kernel().axis(0).bandwidth;
  for (std::size_t begin = 0; begin < queries.size(); begin = plan.group_ends.back()) {
    const std::size_t end = end_of_run(queries, begin, queries.size(), Track::kWidth * radius);
    const bool pays = end - begin >= Track::kMinQueries;
    plan.group_ends.push_back(pays ? end
                                   : end_of_run(queries, begin, end, kLineGroupWidth * radius));
  }
}

void group_along_line(Plan& plan, const Queries& queries) {
  const double bandwidth = plan.arm->kernel().axis(0).bandwidth;
  // A whole number of cells, with slack for the gaps between them.
  const double cells = std::ceil(kLineGroupWidth * plan.reach / Series::kWidth) - 0.01;
  const bool series = plan.start == Path::kSeries;
  if (series && !plan.arm->kernel().is_gaussian()) return group_along_track(plan, queries);
  const double width = series ? cells * Series::kWidth : kLineGroupWidth * plan.reach;
  cut_runs(queries, 0, queries.size(), width * bandwidth, plan.group_ends);
  if (!series) return;
  std::size_t begin = 0;
  for (const std::size_t end : plan.group_ends) {
    cut_runs(queries, begin, end, Series::kWidth * bandwidth, plan.cell_ends);
    begin = end;
  }
}

/// The side of a patch in each column, with room for rounding. Empty where there are no patches.
std::vector<double> patch_sides(const std::vector<Plan>& plans, std::size_t dims) {
  std::vector<double> sides;
  for (const Plan& plan : plans) {
    if (!plan.grid || dims != 3) continue;
    sides.resize(dims, HUGE_VAL);
    for (std::size_t j = 0; j < dims; ++j)
      sides[j] = std::min(sides[j], 0.999 * Patch::kWidth * plan.arm->kernel().axis(j).bandwidth);
  }
  return sides;
}

/// In several dimensions the arms share one grouping, made for the shorter reach in each column.
void group_in_boxes(std::vector<Plan>& plans, Queries& queries, Execution& execution) {
  std::vector<double> scales;
  std::vector<Interval> served(queries.dims(), {-HUGE_VAL, HUGE_VAL});
  bool has_grid = false, only_grids = true;
  for (const Plan& plan : plans) {
    if (plan.start == Path::kDirect) continue;
    has_grid = has_grid || plan.grid;
    only_grids = only_grids && plan.grid;
    scales.resize(queries.dims(), 0.0);
    for (std::size_t j = 0; j < scales.size(); ++j) {
      scales[j] = std::max(scales[j], plan.arm->kernel().axis(j).inverse / plan.reach);
      if (!plan.grid) continue;
      const Interval& side = plan.grid->layout().queries[j];
      served[j] = {std::max(served[j].low, side.low), std::min(served[j].high, side.high)};
    }
  }
  if (scales.empty()) return;
  // Queries that scan their rows need small groups, which are near few of them.
  const std::size_t tiled = only_grids ? queries.put_first(served) : 0;
  const std::vector<double> sides = patch_sides(plans, queries.dims());
  auto ends = queries.split(0, tiled, {scales, kTileWidth, kTileSize, sides}, execution);
  const Queries::Boxes groups{scales, kBoxGroupWidth, kBoxGroupSize, sides};
  for (const std::size_t end : queries.split(tiled, queries.size(), groups, execution))
    ends.push_back(end);

  std::vector<std::size_t> patch_ends;
  if (!sides.empty()) {
    const std::vector<double> per_side{1 / sides[0], 1 / sides[1], 1 / sides[2]};
    patch_ends = queries.divide({per_side, 1.0005, kMinPatchQueries, sides}, ends, execution);
  }
  // Close queries read the same nodes, and their bounds lie in the same tiers.
  if (has_grid) queries.divide({scales, 0, 4, {}}, sides.empty() ? ends : patch_ends, execution);
  for (Plan& plan : plans) {
    if (plan.start != Path::kDirect) plan.group_ends = ends;
    if (plan.grid) plan.patch_ends = patch_ends;
  }
}

}  // namespace

bool worth_sorting(std::size_t queries, const Settings& settings) {
  return settings.forced || queries >= kMinQueries / 4;
}

std::vector<Plan> make_plans(const std::vector<const Arm*>& arms, Queries& queries, double gamma,
                             double searches, const Settings& settings, Execution& execution) {
  std::vector<Plan> plans;
  for (const Arm* arm : arms)
    plans.push_back(choose_path(*arm, queries, gamma, searches, arms.size(), settings, execution));
  if (queries.dims() > 1) group_in_boxes(plans, queries, execution);
  for (Plan& plan : plans) {
    if (plan.start == Path::kDirect || (plan.grid && queries.dims() == 1)) {
      plan.group_ends = {queries.size()};
    } else if (queries.dims() == 1) {
      group_along_line(plan, queries);
    }
    if (plan.cell_ends.empty()) plan.cell_ends = plan.group_ends;
  }
  return plans;
}

}  // namespace catebounds
