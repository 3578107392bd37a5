// Moments of a Gaussian kernel, by way of evenly spaced nodes. With v = (x - query) / sigma, and z
// a node's own offset from the query,
//
//   v^a exp(-v^2 / 2) = sqrt(2 / pi) integral exp(-(z - v)^2) exp(-z^2) He_a(2 z) dz,
//
// and the trapezoidal rule gets that almost exactly. So each row is spread over the nodes near it,
// once, and a query reads only the nodes near itself, one axis at a time.
#pragma once

#include <array>
#include <vector>

#include "smoother/zones.hpp"

namespace catebounds {

/// A moment with powers (a, b, c) of the modifiers has the place a + b kBase + c kBase^2, so that
/// multiplying terms adds their places.
constexpr std::size_t kMaxDegree = 8, kBase = kMaxDegree + 1;

/// A lattice errs in two ways. In each, a moment errs by at most `share` of some weight, times its
/// monomial with one modifier at `far` and the others at kUsualOffset, summed over that one. Both
/// are in sigmas.
struct LatticeError {
  double share, far;
};
/// With nodes 0.4 apart, the rule errs by 2 exp(-pi^2 / 0.32) |v + i pi / 0.4|^a of the mass.
constexpr LatticeError kAliasing{1e-13, 8.5};
/// The first node left out, at z = 5.6, would count exp(-z^2) He_a(2 z) of the weight at the rim.
constexpr LatticeError kTruncation{3e-14, 11.2};
constexpr double kUsualOffset = 2.5;

/// Holds some channels under one power of the kernel, for the points of one zone.
class MomentLattice {
 public:
  /// A query reads kWindow nodes along each axis. Loops run over kRun, which suits SIMD.
  static constexpr std::size_t kWindow = 28, kRun = 32, kPlanes = kBase * kWindow * kRun;
  /// In bandwidths. The kernel is under 1e-19 there.
  static constexpr double kReach = 9.5;
  /// From node to node, in sigmas.
  static constexpr double kStep = 0.4;

  using Node = std::array<std::size_t, kMaxSmoothed>;

  /// One query's weights along each axis: a run for each power.
  struct Stencil {
    alignas(64) double weights[kMaxSmoothed][kBase][kRun];
    Node corner;          // its first node
    std::size_t skipped;  // how many of the first axis's run precede its window
    double second;        // the query's place along the second axis, in nodes
  };

  /// Takes no memory yet.
  MomentLattice(const Zone& zone, std::size_t dims, const double* bandwidths, int power,
                const Routines& simd);

  double nodes() const { return extent_[0] * extent_[1] * extent_[2]; }
  double sigma() const { return sigma_; }
  const Routines& simd() const { return simd_; }

  /// Sums these channels onto the nodes. Each then goes by its position in the list, or slot.
  void spread(const Scores& scores, const Channels& channels, const std::vector<std::size_t>& which,
              const std::vector<Index>& rows, Execution& execution);

  /// Numbers blocks of nodes. Queries in one block read much the same memory.
  double tile(const double* x) const;

  /// Numbers thin slices across the second of three axes: see layer.hpp. With two, there is one.
  double layer(const double* x) const;

  /// Writes a run of weights for each power, for a query so many nodes from the run's first.
  void weigh(double position, std::size_t degree, double (*weights)[kRun]) const;

  void aim(const double* query, std::size_t degree, Stencil& stencil) const;

  /// A slot's runs, from this node on along the second axis for a window's length.
  Strips along_second(std::size_t slot, const Node& node) const;

  /// Sums a slot along the second of three axes, into kPlanes numbers.
  void flatten(const Stencil& stencil, std::size_t slot, std::size_t degree, double* planes) const;

  /// From its `planes`, writes a slot's moments of u = (x - query) / bandwidth, up to a total
  /// degree.
  void moments(const Stencil& stencil, std::size_t slot, std::size_t degree, const double* planes,
               double* out) const;

  /// For a channel that is never negative, gives the rows' weight at the window's rim.
  double rim(const Stencil& stencil, std::size_t slot, const double* planes) const;

 private:
  double position(std::size_t axis, double x) const;
  /// Writes exp(-z^2) for a run of nodes, and returns z sqrt(2).
  const double* bell(double position, double* work, double* out) const;

  const Routines& simd_;
  std::size_t dims_;
  double sigma_;  // in bandwidths
  Place low_, inverse_{}, extent_{1, 1, 1};
  Node size_{}, stride_{};
  std::size_t slot_size_ = 0;
  Buffer<double> values_;
  std::vector<double> totals_;
};

}  // namespace catebounds
