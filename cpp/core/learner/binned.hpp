// Score statistics of one column's curves and steps, from sums within its bins.
#pragma once

#include <array>
#include <vector>

#include "learner/sample.hpp"

namespace catebounds::learner {

using Bins = std::array<double, kBins>;

/// Every statistic is for what a feature adds to a line in the column.
class Binned {
 public:
  /// A residual's variance is the dispersion times its curvature. Both arrays must outlive this.
  Binned(const Sample& sample, std::size_t column, const double* residuals, const double* curvature,
         double dispersion);

  double square() const;
  double rank(const std::vector<double>& knots) const;
  double spline(const std::vector<double>& knots) const;
  /// The largest statistic of a step between two bins.
  double step() const { return step_; }
  /// That step, moved to the best place within those bins.
  Factor best_step() const;

 private:
  double statistic(double score, double mass, double moment, double squares) const;
  double statistic(const Bins& feature) const;
  Bins positions(const std::vector<double>& knots) const;

  const Sample& sample_;
  std::size_t source_;
  const Column& column_;
  const double *residuals_, *curvature_;
  std::size_t count_, step_bin_ = 0;
  Bins sums_{}, variances_{}, x_{};  // x_ is the bins' means, standardised
  double total_ = 1e-300, step_ = 0;
};

}  // namespace catebounds::learner
