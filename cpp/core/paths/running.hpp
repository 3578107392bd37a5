// The series path for a compact kernel on a line. Inside its window the kernel is a polynomial:
//
//   1, or 1 - (a - b)^2 = (1 - b^2) + 2 b a - a^2
//
// where a and b are the row's and the query's offsets from a common centre, in bandwidths. So a
// query's sums follow from the window's moments in a, which change only as rows enter and leave.
#pragma once

#include "data/arm.hpp"
#include "simd/routines.hpp"

namespace catebounds {

class Profile;

/// Rounds a term to two parts on fixed grids, so that all sums of the parts are exact (Demmel and
/// Nguyen 2013). A row that leaves a window then takes away just what it brought.
struct Splitter {
  double coarse = 0, fine = 0;  // adding one of these rounds to its grid
  double error = 0;             // the most that a term loses

  Splitter() = default;
  /// For so many terms, whose absolute values add up to at most 16 times `total`.
  Splitter(double total, std::size_t terms);
};

/// The rows near a cell of queries, in the order in which a window passes over them.
struct Track {
  /// The longest cell, in radii of the kernel.
  static constexpr double kWidth = 2;
  /// Sorting a cell's rows and passing over them costs about as much as this many scans.
  static constexpr std::size_t kMinQueries = 160;

  void build(const Arm& arm, const Rows& nearby, const Interval& queries, Execution& execution);

  Rows rows;
  Window window{};
  Buffer<Ranked> sorted;
  double centre = 0;
  bool has_odds = false;
  Splitter weight, count, odds;
  std::size_t builds = 0;  // tells readers that the cell has changed
};

/// One thread's moments of the current window, by block of outcomes in a Fenwick tree. Being exact,
/// they do not depend on the queries that came before.
class RunningSums {
 public:
  /// Moves the window to the profile's query, and points the profile at its sums.
  void describe(const Track& track, Profile& profile, Execution& execution);

  /// The sums of k w r over the blocks before an inner edge.
  Sums below(std::size_t edge) const;

 private:
  /// With P powers of a, a node holds P pairs of a mass and a moment: coarse parts, then fine.
  static constexpr std::size_t kLargestNode = 4 * 3;

  template <std::size_t P>
  void move_to(double query, Execution& execution);
  template <std::size_t P, bool kBlockOnly>
  void add(std::size_t first, std::size_t last, double sign, Execution& execution);
  template <std::size_t P>
  Sums evaluate(const double* node) const;
  template <std::size_t P>
  Sums below(std::size_t edge) const;
  template <std::size_t P>
  void summarise(Profile& profile) const;

  const Track* track_ = nullptr;
  std::size_t build_ = 0;
  bool is_flat_ = true;
  std::size_t first_ = 0, last_ = 0;  // the window, among the sorted rows
  double offset_ = 0;                 // b
  double weight_[kLargestNode], count_[kLargestNode], odds_[kLargestNode];
  Buffer<double> tree_;
};

}  // namespace catebounds
