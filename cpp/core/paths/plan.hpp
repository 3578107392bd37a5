#pragma once

#include <memory>
#include <vector>

#include "data/arm.hpp"
#include "data/queries.hpp"
#include "paths/grid.hpp"
#include "paths/settings.hpp"

namespace catebounds {

/// How one arm will serve the queries of a call. It depends on the data and the queries, and
/// never on timing or the number of threads.
struct Plan {
  const Arm* arm = nullptr;
  Path start = Path::kDirect;
  double reach = 0;     // in bandwidths
  double share = 1;     // of the rows, expected within reach of a query
  double searches = 0;  // per query
  std::shared_ptr<const Grid> grid;
  double grid_cost = 0;  // of a query on it, in rows scanned
  /// Null where nearly all rows are within reach of every query.
  std::shared_ptr<const Slab> slab;
  /// The queries of a group share their nearby rows. Groups divide into cells, whose queries
  /// share a series. Both are listed by the positions at which they end.
  std::vector<std::size_t> group_ends, cell_ends;
  /// On a grid of three columns, groups also divide into boxes that may share a patch.
  std::vector<std::size_t> patch_ends;
};

/// Whether so many queries repay sorting them, and looking for repeats.
bool worth_sorting(std::size_t queries, const Settings& settings);

/// One plan per arm, for so many searches per query up to `gamma`. May reorder the queries.
std::vector<Plan> make_plans(const std::vector<const Arm*>& arms, Queries& queries, double gamma,
                             double searches, const Settings& settings, Execution& execution);

}  // namespace catebounds
