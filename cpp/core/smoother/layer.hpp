// Queries that nearly share their second modifier of three can share the sums along that axis.
// With u measured from their middle, and a query d from it, the query's kernel is
//
//   exp(-(u - d)^2 / 2 sigma^2) = exp(-u^2 / 2 sigma^2) exp(u d / sigma^2) exp(-d^2 / 2 sigma^2),
//
// and a few terms of the second factor's series take the place of a whole window of nodes.
#pragma once

#include "smoother/lattice.hpp"

namespace catebounds {

class Layer {
 public:
  using Stencil = MomentLattice::Stencil;

  /// Begins on some queries. The lattice and the stencils must outlast the calls below.
  void enclose(const MomentLattice& lattice, const Stencil* stencils, std::size_t count);

  /// Takes the sums that the queries share for a slot, if that saves work, and says whether it did.
  bool share(std::size_t slot, std::size_t degree);

  /// Stands in for MomentLattice::flatten, but with powers of the offset from the middle.
  void flatten(const Stencil& stencil, double* planes) const;

  /// Turns the moments that those planes gave into moments about the query.
  void recentre(const Stencil& stencil, double* moments) const;

 private:
  static constexpr std::size_t kMaxTerms = 12, kRun = MomentLattice::kRun;

  double offset(const Stencil& stencil) const;

  alignas(64) double weights_[kMaxDegree + kMaxTerms][kRun];
  const MomentLattice* lattice_ = nullptr;
  MomentLattice::Node corner_{}, size_{};  // of the box that holds every query's window
  double middle_ = 0;                      // in nodes
  std::size_t count_ = 0, terms_ = 0, degree_ = 0;
  Buffer<double> sums_;  // for each node of the last axis, a run for each power
};

}  // namespace catebounds
