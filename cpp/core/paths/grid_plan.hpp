#pragma once

#include <optional>

#include "data/queries.hpp"
#include "paths/grid.hpp"

namespace catebounds {

/// What a call asks of one arm. Costs count one query's pass over one row as 1.
struct Demand {
  double queries;
  double searches;  // per query
  double reach;     // in bandwidths
  double share;     // of the rows, within reach of a query
  double bytes;     // that the arm's grid may take
};

struct GridPlan {
  Grid::Layout layout;
  double cost;
};

/// The cheapest grid that serves nearly all of the queries, if any fits and costs under `to_beat`.
std::optional<GridPlan> plan_grid(const Arm& arm, const Queries& queries, const Demand& demand,
                                  double to_beat);

/// The cost of the queries alone, on a grid with this layout.
double cost_of_queries(const Arm& arm, const Grid::Layout& layout, const Demand& demand);

/// Whether a row lies within so many bandwidths of a query.
bool is_within(const Arm& arm, std::size_t row, const double* query, double reach);

/// Whether so many queries in one cell, with so many searches each, repay a patch.
bool patch_pays(const Arm& arm, double queries, double searches, double tiers);

/// The most that a kept grid takes: in all, and for each row of its arm.
constexpr double kKeptBytes = 32e6, kKeptBytesPerRow = 64;

/// Gives the same arm, with a grid for later calls if it is large and has one Gaussian covariate.
/// A few queries then cost about as much as they do on a small arm.
Arm prepare_for_small_calls(const Arm& arm, const Routines& simd, Execution& execution);

}  // namespace catebounds
