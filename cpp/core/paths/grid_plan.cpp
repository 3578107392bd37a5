#include "paths/grid_plan.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "paths/patch.hpp"

namespace catebounds {
namespace {

// Measured costs, where a query's pass over one row costs 1.
constexpr double kRowCost = 25;     // to place a row or a query on the lattice
constexpr double kSpreadCost = 12;  // per line of a row's stencil, for both tables
constexpr double kCollectCost = 7;  // per line of a query's stencil, for one table
constexpr double kNodeCost = 5;     // per node of a table: its page faults, zeros and prefix sums
constexpr double kCutsPerSearch = 3;
// In three columns:
constexpr double kCellSpreadCost = 4000;  // per row, for both tables
constexpr double kExpandCost = 60000;     // to turn a table into a patch's polynomial
constexpr double kEvaluateCost = 300;     // of that polynomial at a query
constexpr double kColdNodeCost = 12;      // per node of a table that no cache holds
constexpr double kScannedShare = 0.3;     // of a tier, by a search that starts at its nearer end
constexpr double kTiersInCell = 0.2;      // the share of them in which a cell's searches end
constexpr double kGroupReach = 1.4;       // of a group of outlying queries, over one query's
constexpr double kGatheringShare = 0.03;  // of a scan over all rows, for each of those queries
constexpr double kNodeBytes = 2 * sizeof(double);

// An arm smaller than this is scanned in about the time that Python takes to ask.
constexpr std::size_t kMinKeptRows = 16384;
// The rows of a kept grid's tier are scanned in under a microsecond.
constexpr double kKeptTierRows = 512;
// A query further than this many bandwidths from every row would fail the grid's error bound.
constexpr double kMargin = 6;
// Queries this many bandwidths outside a trimmed box are still served. Skewed data end abruptly on
// one side, where scans are dear and a few more nodes are cheap.
constexpr double kFringe = 2;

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
  while (tiers >= 1 && Grid::tables_for(arm, std::ceil(tiers)) > tables) tiers *= 0.9;
  if (tiers < 1) return false;
  const auto blocks = static_cast<double>(arm.rows().view().blocks);
  layout.tier_rows = kBlock * static_cast<std::size_t>(std::ceil(blocks / tiers));
  return true;
}

double searches_of(const Arm& arm, const Demand& demand) {
  return arm.overview().odds > 0 ? demand.searches : 0;
}

/// What the queries of one cell cost in three columns, without their scans.
struct CellCost {
  double stencils, patch;

  CellCost(double queries, double searches, double tiers) {
    const double reads = queries * (2 + kCutsPerSearch * searches);
    const double tables = 2 + std::min(tiers, searches * (2 + kTiersInCell * tiers));
    stencils = reads * kCollectCost * Lattice::lines_for(3);
    patch = reads * kEvaluateCost + tables * kExpandCost;
  }
};

/// Where a sample of the queries falls among cells the size of a patch.
struct Crowding {
  std::map<double, double> cells;  // how many have each number of queries
  double scans = 0;                // over all rows, that the queries outside the box amount to

  Crowding(const Arm& arm, const Queries& queries, const std::vector<Interval>& box, double reach) {
    const std::size_t step = queries.size() / 65536 + 1;
    std::size_t sides[3];
    double per_cell[3];
    for (std::size_t j = 0; j < 3; ++j) {
      per_cell[j] = arm.kernel().axis(j).inverse / Patch::kWidth;
      sides[j] = static_cast<std::size_t>(box[j].length() * per_cell[j]) + 1;
    }
    std::vector<double> counts(sides[0] * sides[1] * sides[2]);
    for (std::size_t i = 0; i < queries.size(); i += step) {
      const double* x = queries.point(i);
      if (!holds(box, x)) {
        const bool is_near = is_within(arm, i * 7919 % arm.rows().size(), x, kGroupReach * reach);
        scans += static_cast<double>(step) * (kGatheringShare + (is_near ? 1 : 0));
        continue;
      }
      std::size_t cell = 0;
      for (std::size_t j = 0; j < 3; ++j)
        cell = cell * sides[j] + static_cast<std::size_t>((x[j] - box[j].low) * per_cell[j]);
      counts[cell] += static_cast<double>(step);
    }
    for (const double count : counts) {
      if (count > 0) ++cells[count];
    }
  }
};

/// In three columns a query's cost depends on how many share its cell, so the tiers that cost least
/// are found by trial. Gives that cost, without the spreading, or infinity if no grid fits.
double choose_tiers(const Arm& arm, const Queries& queries, const Demand& demand,
                    Grid::Layout& layout) {
  if (!set_tiers(arm, 1, demand.bytes, layout)) return HUGE_VAL;
  const auto rows = static_cast<double>(arm.rows().size());
  const double table = kColdNodeCost * Lattice::nodes_for(arm.kernel(), layout.rows);
  const double searches = searches_of(arm, demand), read = rows * demand.share;
  const Crowding crowding(arm, queries, layout.queries, demand.reach);
  Grid::Layout trial = layout;
  double least = HUGE_VAL;
  // There are enough tiers to share the rows among threads, where that is cheap.
  const double fewest = std::clamp(rows * kCellSpreadCost / (20 * table), 2.0, 64.0);
  for (double wanted = Patch::kMaxTiers; wanted >= fewest; wanted *= 0.85) {
    set_tiers(arm, wanted, demand.bytes, trial);
    const double tiers = std::ceil(rows / static_cast<double>(trial.tier_rows));
    double cost = table * Grid::tables_for(arm, tiers) + crowding.scans * rows +
                  demand.queries * searches * kScannedShare * read / tiers;
    for (const auto& [count, cells] : crowding.cells) {
      const CellCost cell(count, searches, tiers);
      cost += cells * std::min(cell.stencils, cell.patch);
    }
    if (cost < least) layout = trial;
    least = std::min(least, cost);
  }
  return least;
}

}  // namespace

bool is_within(const Arm& arm, std::size_t row, const double* query, double reach) {
  double squares = 0;
  for (std::size_t j = 0; j < arm.kernel().dims(); ++j) {
    const double u = (arm.rows().at(row, kX + j) - query[j]) * arm.kernel().axis(j).inverse;
    squares += u * u;
  }
  return squares < reach * reach;
}

bool patch_pays(const Arm& arm, double queries, double searches, double tiers) {
  const CellCost cell(queries, arm.overview().odds > 0 ? searches : 0, tiers);
  return cell.patch < cell.stencils;
}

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
  const double spreading =
      rows * (dims == 3 ? kCellSpreadCost : kRowCost + kSpreadCost * Lattice::lines_for(dims));
  std::optional<GridPlan> best;
  if (spreading >= to_beat) return best;
  // A few outlying queries must not stretch the lattice. Those left out scan their nearby rows.
  const auto value = [&](std::size_t i, std::size_t j) { return queries.point(i)[j]; };
  const std::vector<Interval> whole = central_box(queries.size(), dims, 0, value);
  for (const double trimmed : {0.0, 0.001, 0.01, 0.03}) {
    // A forced grid has nothing to beat, and leaves queries out only if it must.
    if ((trimmed > 0.01 && dims < 3) || (best && to_beat == HUGE_VAL)) break;
    std::vector<Interval> box =
        trimmed > 0 ? central_box(queries.size(), dims, trimmed, value) : whole;
    bool is_whole = true;
    for (std::size_t j = 0; j < dims; ++j) {
      const double fringe = kFringe * arm.kernel().axis(j).bandwidth;
      box[j] = {std::max(whole[j].low, box[j].low - fringe),
                std::min(whole[j].high, box[j].high + fringe)};
      is_whole = is_whole && box[j].length() == whole[j].length();
    }
    if (trimmed > 0 && is_whole) continue;
    Grid::Layout layout = layout_for(arm, box, demand.reach);
    if (dims == 3) {
      const double cost = spreading + choose_tiers(arm, queries, demand, layout);
      if (cost < (best ? best->cost : to_beat)) best = {layout, cost};
      continue;
    }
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
