// The Gaussian kernel as a factor per row and a factor per query, summed over a lattice. In
// bandwidths, with nodes z that lie kNodeStep apart in each of d columns:
//
//   exp(-|a - b|^2 / 2) = C sum_z exp(-|a - z|^2) exp(-|z - b|^2),   C = (kNodeStep sqrt(2 / pi))^d
//
// This is the trapezoid rule for a Gaussian integral, so each weight is right to a relative
// 2 d exp(-pi^2 / (2 kNodeStep^2)) = 5e-11. That moves a mean by less than 3e-11 of its range.
#pragma once

#include <array>
#include <vector>

#include "data/kernel.hpp"
#include "simd/routines.hpp"

namespace catebounds {

/// The nodes that serve every point in a box. Tables hold a mass and a moment for each.
class Lattice {
 public:
  static constexpr std::size_t kMaxDims = 3;
  /// Each factor is cut off this many nodes from its point.
  static constexpr std::size_t kRadius = 14;
  /// The points in a cube of this side are all served by kTaps nodes in each column.
  static constexpr std::size_t kCellSide = kTaps - 2 * kRadius;
  /// Beyond this many nodes in a column, a point's place among them would lose digits.
  static constexpr double kMaxSide = 16384;

  /// How many nodes the box needs, or infinity if it is too long.
  static double nodes_for(const Kernel& kernel, const std::vector<Interval>& box);
  /// The lines in a stencil, on average.
  static double lines_for(std::size_t dims) { return dims == 1 ? 1 : dims == 2 ? 28 : 616; }

  Lattice(const Kernel& kernel, const std::vector<Interval>& box);

  std::size_t table_size() const { return 2 * sides_[0] * sides_[1] * sides_[2]; }
  double scale() const { return scale_; }  // C
  bool holds(const double* point) const { return catebounds::holds(box_, point); }
  /// In nodes from the first.
  double position(const double* point, std::size_t j) const {
    return (point[j] - box_[j].low) * per_node_[j] + (kRadius + 1);
  }
  /// How far apart in a table two nodes lie that are neighbours in column j.
  std::size_t stride(std::size_t j) const {
    return 2 * (j > 0 ? sides_[0] : 1) * (j > 1 ? sides_[1] : 1);
  }

  /// Writes the factors of a point that the box holds.
  void place(const Routines& simd, const double* point, Stencil& stencil) const;

  /// A key that is close for points whose stencils share most of their nodes.
  std::size_t locality(const double* point) const;

  /// Regions are cubes two radii wide. Only rows in a query's own region, or in one next to it,
  /// share a node with it.
  std::size_t regions() const { return region_sides_[0] * region_sides_[1] * region_sides_[2]; }
  std::size_t region(const double* point) const;
  /// Replaces each region's value with the total over it and those next to it.
  void add_neighbours(std::vector<double>& by_region) const;

  /// The most that the cut-off takes from the weight of a row nearby, 2^(1 + d / 2) exp(-radius^2),
  /// and the most that any other row weighs, exp(-(2 radius)^2 / 2).
  static constexpr double kNearError = 1.9e-16, kFarWeight = 1.2e-33;

 private:
  std::vector<Interval> box_;
  std::array<double, kMaxDims> per_node_{};
  std::array<std::size_t, kMaxDims> sides_{1, 1, 1}, region_sides_{1, 1, 1};
  double scale_ = 1;
};

}  // namespace catebounds
