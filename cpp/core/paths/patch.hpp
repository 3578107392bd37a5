// In three columns a stencil has 20,000 nodes, but the sums are smooth in the query. So a cell of
// close queries turns each table that it needs into one Chebyshev polynomial, of a seventh the
// size.
#pragma once

#include <unordered_map>
#include <vector>

#include "paths/lattice.hpp"
#include "runtime/buffer.hpp"

namespace catebounds {

/// One thread's polynomials for the current cell. Each is made when a query first asks for it, and
/// depends on the cell's box alone.
class Patch {
 public:
  /// The longest side of a cell, in bandwidths.
  static constexpr double kWidth = Lattice::kCellSide * kNodeStep;
  /// The most tables that a grid may have, if patches read it. Their polynomials take 12 MB.
  static constexpr double kMaxTiers = 250;

  /// The most that a polynomial changes the weight of a row nearby, and that of any other row.
  static double near_error();
  static constexpr double kFarError = 1e-22;

  /// Starts a cell. The lattice must hold the box, whose sides are at most kWidth.
  void cover(const Lattice& lattice, const Routines& simd, const std::vector<Interval>& box);
  /// Moves to a point of the box.
  void place(const double* point);
  /// The table's sums at that point.
  Sums collect(const double* table);

 private:
  void expand(const double* table, double* terms);

  const Lattice* lattice_ = nullptr;
  const Routines* simd_ = nullptr;
  double centre_[3] = {};  // in nodes
  std::size_t corner_ = 0;
  Buffer<double> bases_;  // for each column and node, the terms of that node's factor
  Buffer<double> work_;
  std::vector<Stencil> stencils_;  // the point's Chebyshev polynomials, in the order of the terms
  std::unordered_map<const double*, std::size_t> slots_;
  std::vector<Buffer<double>> terms_;
};

}  // namespace catebounds
