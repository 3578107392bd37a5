#include "paths/grid.hpp"

#include <algorithm>
#include <utility>
#include <vector>

#include "paths/patch.hpp"
#include "paths/spread.hpp"

namespace catebounds {
namespace {

// Each task needs its own table of w, so that the sums do not depend on who ran what. There are
// enough tasks for a large machine, unless their tables would be a fifth of the whole.
double tasks_for(double tiers) {
  return std::min(128.0, std::max(tiers / 4, std::min(tiers, 8.0)));
}

// An allowance for rounding in a table, because a tail is found as the total less a prefix.
constexpr double kRounding = 0x1p-45;

// A table's entries are added in stretches of this many, which stay in the first-level cache.
constexpr std::size_t kStretch = 128;

// Rows are sorted into cells this many at a time, which takes milliseconds.
constexpr std::size_t kRun = 65536;

}  // namespace

struct Grid::Part {
  Buffer<double> weight;
  std::vector<double> near_weight, near_odds;
};

double Grid::tables_for(const Arm& arm, double tiers) {
  return (arm.overview().odds > 0 ? tiers : 0) +
         tasks_for(tiers) * (is_corrected(arm.rows().view()) ? 2 : 1);
}

Grid::Grid(const Arm& arm, const Layout& layout, const Routines& simd, Execution& execution)
    : layout_(layout), lattice_(arm.kernel(), layout.rows) {
  const Rows& rows = arm.rows().view();
  const std::size_t size = lattice_.table_size(), step = layout.tier_rows / kBlock;
  const std::size_t tiers = (rows.blocks + step - 1) / step;
  for (std::size_t tier = 0; tier < tiers; ++tier) tiers_.add(rows, tier * step, tier);
  tiers_.close(rows, tiers);
  odds_.reset(arm.overview().odds > 0 ? tiers * size : 0);

  std::vector<Part> parts(static_cast<std::size_t>(tasks_for(static_cast<double>(tiers))));
  const double cycles =
      (100 + 30 * Lattice::lines_for(rows.dims)) * static_cast<double>(arm.rows().size());
  execution.run(parts.size(), cycles, [&](std::size_t task, int) {
    Part& part = parts[task];
    part.weight.reset((is_corrected(rows) ? 2 : 1) * size);
    std::fill_n(part.weight.data(), part.weight.size(), 0.0);
    part.near_weight = part.near_odds = std::vector<double>(lattice_.regions());
    const std::size_t first = task * tiers / parts.size(), last = (task + 1) * tiers / parts.size();
    for (std::size_t tier = first; tier < last; ++tier) fill(arm, tier, simd, part, execution);
    // The weights need no tiers, so more rows can share each cell.
    const std::size_t end = std::min(arm.rows().size(), last * layout.tier_rows);
    for (std::size_t row = first * layout.tier_rows; rows.dims == 3 && row < end; row += kRun) {
      const auto spread = [&](std::size_t which, double* table) {
        spread_by_cells(lattice_, arm.rows(), row, std::min(end, row + kRun), which, table, simd,
                        execution);
      };
      spread(kWeight, part.weight.data());
      if (is_corrected(rows)) spread(kX + rows.dims, part.weight.data() + size);
    }
    execution.charge(cycles * static_cast<double>(last - first) / static_cast<double>(tiers));
  });

  Part& whole = parts.front();
  const std::size_t stretch = std::clamp(size / 64 / 8 * 8, std::size_t{8}, kStretch);
  const auto entries = static_cast<double>(odds_.size() + parts.size() * whole.weight.size());
  execution.run((size + stretch - 1) / stretch, 2 * entries, [&](std::size_t task, int) {
    const std::size_t first = task * stretch, count = std::min(stretch, size - first);
    const auto add = [&](const double* from, double* to) {
      for (std::size_t i = first; i < first + count; ++i) to[i] += from[i];
    };
    for (std::size_t at = size; at < odds_.size(); at += size) add(&odds_[at - size], &odds_[at]);
    for (std::size_t k = 1; k < parts.size(); ++k) {
      for (std::size_t at = 0; at < whole.weight.size(); at += size)
        add(&parts[k].weight[at], &whole.weight[at]);
    }
    execution.charge(2 * entries * static_cast<double>(count) / static_cast<double>(size));
  });
  for (std::size_t k = 1; k < parts.size(); ++k) {
    for (std::size_t region = 0; region < lattice_.regions(); ++region) {
      whole.near_weight[region] += parts[k].near_weight[region];
      whole.near_odds[region] += parts[k].near_odds[region];
    }
  }
  weight_ = std::move(whole.weight);
  lattice_.add_neighbours(near_weight_ = whole.near_weight);
  lattice_.add_neighbours(near_odds_ = whole.near_odds);
}

void Grid::fill(const Arm& arm, std::size_t tier, const Routines& simd, Part& part,
                Execution& execution) {
  const RowStore& rows = arm.rows();
  const std::size_t dims = rows.view().dims, size = lattice_.table_size();
  double* odds = odds_.size() > 0 ? &odds_[tier * size] : nullptr;
  if (odds != nullptr) std::fill_n(odds, size, 0.0);
  double point[Lattice::kMaxDims];
  const auto read = [&](std::size_t row) {
    for (std::size_t j = 0; j < dims; ++j) point[j] = rows.at(row, kX + j);
  };
  const auto count_nearby = [&](std::size_t row) {
    const std::size_t region = lattice_.region(point);
    part.near_weight[region] += rows.at(row, kWeight);
    part.near_odds[region] += rows.at(row, kOdds);
  };
  const std::size_t first = tier * layout_.tier_rows;
  const std::size_t last = std::min(rows.size(), first + layout_.tier_rows);
  if (dims == 3) {
    for (std::size_t row = first; row < last; ++row) {
      if (row % kRun == 0) execution.poll();
      read(row);
      if (lattice_.holds(point)) count_nearby(row);
    }
    for (std::size_t row = first; odds != nullptr && row < last; row += kRun)
      spread_by_cells(lattice_, rows, row, std::min(last, row + kRun), kOdds, odds, simd,
                      execution);
    return;
  }
  // Neighbours are spread one after another, while the nodes that they share are in cache.
  std::vector<std::pair<std::size_t, std::size_t>> order;
  for (std::size_t row = first; row < last; ++row) {
    read(row);
    if (lattice_.holds(point)) order.emplace_back(dims > 1 ? lattice_.locality(point) : 0, row);
  }
  if (dims > 1) std::sort(order.begin(), order.end());
  Stencil stencil;
  for (std::size_t k = 0; k < order.size(); ++k) {
    if (k % 1024 == 0) execution.poll();
    const std::size_t row = order[k].second;
    read(row);
    lattice_.place(simd, point, stencil);
    const auto add = [&](std::size_t which, double* table) {
      const double mass = lattice_.scale() * rows.at(row, which);
      simd.spread(stencil, mass, mass * rows.at(row, kY), table);
    };
    add(kWeight, part.weight.data());
    if (is_corrected(rows.view())) add(kX + dims, part.weight.data() + size);
    if (odds != nullptr) add(kOdds, odds);
    count_nearby(row);
  }
}

void Grid::describe(const Arm& arm, const Rows& rows, const Tiers& tiers, Patch* patch,
                    Profile& profile) const {
  const std::size_t size = lattice_.table_size(), region = lattice_.region(profile.query);
  profile.rows = rows;
  profile.window = arm.kernel().window();
  Stencil& stencil = profile.read_from(tiers, odds_.data(), size, patch);
  double near = Lattice::kNearError, far = Lattice::kFarWeight + layout_.omitted;
  if (patch != nullptr) {
    patch->place(profile.query);
    near += Patch::near_error();
    far += Patch::kFarError;
  } else {
    lattice_.place(*profile.simd, profile.query, stencil);
  }
  const auto collect = [&](const double* table) { return profile.collect(table); };
  const Sums weight = collect(weight_.data());
  profile.totals = {weight, is_corrected(rows) ? collect(&weight_[size]).mass : weight.mass};
  profile.odds = odds_.size() > 0 ? collect(&odds_[odds_.size() - size]) : Sums{0, 0};
  profile.weight_error = near * near_weight_[region] + far * arm.overview().weight;
  profile.odds_error =
      near * near_odds_[region] + far * arm.overview().odds + kRounding * profile.odds.mass;
}

}  // namespace catebounds
