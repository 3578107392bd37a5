#pragma once

#include <vector>

#include "data/arm.hpp"
#include "paths/lattice.hpp"
#include "paths/profile.hpp"

namespace catebounds {

/// The grid path, for one to three Gaussian covariates. Rows are spread onto a lattice, in tiers
/// of consecutive outcomes, and a query collects any tier's prefix sums from the nodes around it.
/// Immutable once built, so all threads share it.
class Grid {
 public:
  struct Layout {
    std::vector<Interval> queries;  // the box that it serves
    std::vector<Interval> rows;     // a box around that one; rows outside are left out
    double omitted = 0;             // the largest kernel weight of any of those
    std::size_t tier_rows = 0;      // a multiple of kBlock
  };

  /// How many tables it takes to build a grid of so many tiers.
  static double tables_for(const Arm& arm, double tiers);

  Grid(const Arm& arm, const Layout& layout, const Routines& simd, Execution& execution);

  const Layout& layout() const { return layout_; }
  const Lattice& lattice() const { return lattice_; }
  bool serves(const double* query) const { return holds(layout_.queries, query); }
  /// The tiers' edges among all of the arm's rows.
  const Tiers& tiers() const { return tiers_; }

  /// Points the profile at the sums for its query. `rows` are those of the arm that lie near it,
  /// and `tiers` their edges. A patch, if there is one, must cover the query.
  void describe(const Arm& arm, const Rows& rows, const Tiers& tiers, Patch* patch,
                Profile& profile) const;

 private:
  struct Part;
  void fill(const Arm& arm, std::size_t tier, const Routines& simd, Part& part,
            Execution& execution);

  Layout layout_;
  Lattice lattice_;
  Tiers tiers_;
  Buffer<double> odds_;    // a table per tier, of w r over it and those before
  Buffer<double> weight_;  // a table of w, and with a boundary correction one without
  std::vector<double> near_weight_, near_odds_;  // by region, with its neighbours
};

}  // namespace catebounds
