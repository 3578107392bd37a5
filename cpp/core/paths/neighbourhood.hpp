#pragma once

#include <cstdint>
#include <vector>

#include "paths/grid.hpp"

namespace catebounds {

/// The nearby path: the rows of an arm within reach of a box of queries, still in outcome order.
class Neighbourhood {
 public:
  /// `reach` is in bandwidths. `passes` is how often the rows will be read: where copying them
  /// would not pay for itself, all of the arm's rows are used in place. Infinity always copies.
  /// With a grid, the rows of each of its tiers start a new block.
  void gather(const Arm& arm, const Slab& slab, const std::vector<Interval>& box, double reach,
              double passes, const Grid* grid, Execution& execution);

  void use_all(const Arm& arm, const Grid* grid);

  const Rows& rows() const { return rows_; }
  const Tiers& tiers() const { return *tiers_; }
  bool is_all() const { return is_all_; }

  /// No row that was left out has a larger kernel weight at any query in the box.
  double largest_omitted() const { return largest_omitted_; }

 private:
  void copy_rows(const RowStore& all, const Grid* grid, Execution& execution);
  void sort_ranks(const Index* ranks, std::size_t count, std::size_t total);

  Rows rows_;
  bool is_all_ = true;
  double largest_omitted_ = 0;
  RowStore store_;
  const Tiers* tiers_ = nullptr;
  Tiers own_tiers_;
  Buffer<Index> near_, ordered_;
  std::vector<std::uint64_t> marks_;
};

}  // namespace catebounds
