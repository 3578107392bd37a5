#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <vector>

#include "data/kernel.hpp"
#include "data/row_store.hpp"
#include "data/slab.hpp"

namespace catebounds {

class Grid;

/// A caller's arrays of `size` rows, borrowed while an Arm is built.
struct Sample {
  std::size_t size = 0;
  const double* x = nullptr;  // row-major, one column per bandwidth
  const double* y = nullptr;
  const double* odds = nullptr;    // r = (1 - e) / e; null means zero, a plain kernel average
  const double* weight = nullptr;  // null means one
  /// The rows to use, in ascending order of y. Null means all of them, to be sorted here.
  const Index* order = nullptr;
  std::size_t order_size = 0;
};

/// What is known of an arm's rows as a whole, in stored units.
struct Overview {
  double weight = 0;        // sum of w
  double odds = 0;          // sum of w r
  double inverse_odds = 0;  // sum of 1 / (w r), over the rows where w r > 0
  std::vector<Interval> extent;
};

/// One treatment arm, sorted and laid out for any number of queries. Immutable, so threads may
/// share it. Row i may take any weight from w_i (c + r_i / G) to w_i (c + G r_i).
///
/// Outcomes are stored centred on their median. They and the weights are scaled by powers of
/// two, which is exact. Rows of zero weight are dropped, so an arm can be empty.
class Arm {
 public:
  /// `base` is c. `support` is empty, or one interval per column for the boundary correction.
  /// Throws std::invalid_argument for values outside data/limits.hpp or the support.
  Arm(const Sample& sample, Kernel kernel, double base, const std::vector<Interval>& support,
      Execution& execution);

  /// The same rows, shared, under another kernel. Not for arms with a boundary correction.
  Arm with_kernel(Kernel kernel) const;

  /// The same arm, keeping a grid that was built from it: see paths/grid_plan.hpp.
  Arm with_grid(std::shared_ptr<const Grid> grid) const;
  const std::shared_ptr<const Grid>& grid() const { return grid_; }

  const RowStore& rows() const;
  const Overview& overview() const;
  const Kernel& kernel() const { return kernel_; }
  double base() const { return base_; }

  /// From stored units back to the caller's. An average cannot leave the outcomes' range.
  double outcome(double stored) const {
    return std::clamp(centre_ + stored * outcome_unit_, outcomes_.low, outcomes_.high);
  }
  double outcome_unit() const { return outcome_unit_; }
  double row_count(double stored) const { return stored * weight_unit_; }

  /// Built on first use and kept.
  std::shared_ptr<const Slab> slab(std::size_t axis, Execution& execution) const;

 private:
  struct Shared;

  void choose_units(const Sample& sample, const Buffer<Index>& order, Execution& execution);
  void fill(const Sample& sample, const Buffer<Index>& order, const std::vector<Interval>& support,
            Execution& execution);

  std::shared_ptr<Shared> shared_;
  std::shared_ptr<const Grid> grid_;
  Kernel kernel_;
  double base_;
  Interval outcomes_{0, 0};
  double centre_ = 0, outcome_unit_ = 1, weight_unit_ = 1;
};

}  // namespace catebounds
