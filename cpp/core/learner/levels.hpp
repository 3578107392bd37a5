// A category as one column: an effect for each level, shrunk as a random effect is.
#pragma once

#include <cstdint>
#include <vector>

#include "learner/sample.hpp"

namespace catebounds::learner {

/// Its Hessian is diagonal, so a step costs one pass over the rows however many levels there are.
class Levels {
 public:
  /// `null_residuals` give the design effect, and are read only if the rows are clustered.
  Levels(const Sample& sample, std::size_t column, const double* null_residuals);

  /// Takes a Newton step in every level, with the rest of the model held still, and adds it to
  /// `predictor`. Gives about the deviance that it removes.
  double step(const double* residuals, const double* curvature, double dispersion,
              bool learns_variance, double* predictor);

  /// Adds each row's effect.
  void add_to(double* predictor) const {
    for (std::size_t i = 0; i < level_.size(); ++i) predictor[i] += effects_[level_[i]];
  }
  Model model() const;

  double freedom = 0;        // its effective number of parameters, at the last step
  double penalty_share = 1;  // of the learnt penalty

 private:
  void learn_variances(const std::vector<Sums>& sums, const std::vector<double>& squares,
                       double noise);

  const Sample& sample_;
  std::size_t column_;
  std::vector<std::uint32_t> level_;  // of each row, numbered as they first occur
  std::vector<std::size_t> codes_;    // what the table calls each
  std::vector<double> effects_;
  std::vector<double> own_;  // the further variance of a level that stands out
  double variance_ = 0, design_effect_ = 1;
};

}  // namespace catebounds::learner
