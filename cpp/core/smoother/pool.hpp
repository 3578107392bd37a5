#pragma once

#include <utility>
#include <vector>

#include "smoother/scores.hpp"

namespace catebounds {

/// The rows of one modifier, with each short cell of them replaced by kNodes rows at its Chebyshev
/// nodes. A smooth f is its own interpolant over a cell, so sum f(x_i) c_i = sum f(node_k) C_k,
/// where C_k sums c_i times the k-th Lagrange polynomial at x_i.
class Pool {
 public:
  Pool(const Scores& scores, const Channels& channels, double bandwidth, const Routines& simd,
       Execution& execution);

  /// The rows [first, second) that cover [low, high]. Both are multiples of 8.
  std::pair<std::size_t, std::size_t> between(double low, double high) const;

  /// The modifier and then the channels, from this row on.
  Strips from(std::size_t row) const { return {strips_.data() + row, stride_, count_}; }

  std::size_t bytes() const { return sizeof(double) * strips_.size(); }

 private:
  std::size_t stride_ = 0, count_;
  Buffer<double> strips_;
};

}  // namespace catebounds
