#pragma once

#include <vector>

#include "data/queries.hpp"
#include "paths/settings.hpp"
#include "smoother/local_fit.hpp"
#include "smoother/pool.hpp"

namespace catebounds {

struct Smoothing {
  std::vector<double> bandwidths;  // Gaussian, one per modifier; none gives a plain mean
  bool clustered = false;          // whether the variance sums within labels first
  std::size_t blocks = 0;          // for Fitted::sums
};

/// These throw std::invalid_argument for what the smoother cannot take.
void check_rows(const Scores& scores, const Smoothing& smoothing);
void check_points(const Points& points, std::size_t dims);

/// Fits every column at every point: see local_fit.hpp. `out` has a row per point in each of its
/// arrays, and an empty window gives NaN in all but `mass`.
void smooth(const Scores& scores, const Smoothing& smoothing, const Points& points,
            const Fitted& out, const Settings& settings, Execution& execution);

/// The rows along one modifier, pooled once for any number of queries. It never changes, and needs
/// the caller's arrays only while it is built.
class PooledLine {
 public:
  /// Far from zero, a node's own rounding would be a visible share of the bandwidth.
  static bool suits(const Scores& scores, double bandwidth);

  PooledLine(const Scores& scores, double bandwidth, bool with_errors, const Routines& simd,
             Execution& execution);
  PooledLine(const PooledLine&) = delete;

  /// As `smooth`.
  void at(const Points& points, const Fitted& out, Execution& execution) const;

  const Scores& shape() const { return scores_; }
  bool with_errors() const { return channels_.count > channels_.w2_d; }
  std::size_t bytes() const { return pool_.bytes(); }

 private:
  const Scores scores_;
  const Channels channels_;
  const double bandwidth_;
  const Routines& simd_;
  const Pool pool_;
};

}  // namespace catebounds
