// Linear and logistic regression with a ridge for each group of features, learnt from the data.
#pragma once

#include <algorithm>
#include <vector>

#include "learner/levels.hpp"
#include "learner/sample.hpp"

namespace catebounds::learner {

// The groups that every fit has, after the intercept's.
constexpr std::size_t kColumnGroup = 1, kLocalGroup = 2;
constexpr double kStrong = 3;  // a z score this many times the usual earns a penalty of its own

/// On a log-odds this is a prior spread of 4.5, which keeps separated data finite.
inline double least_penalty(bool binary) { return binary ? 0.05 : 1e-4; }

/// Feature k of group g has the penalty design_effect_k dispersion / variance_g. The design effect
/// makes a feature that is constant within clusters count clusters, and not rows.
class Ridge {
 public:
  /// Starts with the intercept alone, which has no penalty.
  Ridge(const Sample& rows, Execution& execution);

  /// Appends a term's features to a group. If they are constant, they are zero.
  void add(const Term& term, std::size_t group);
  void add_category(std::size_t column) {
    categories.emplace_back(sample, column, null_residuals_.data());
  }
  /// Takes the terms, groups and estimates of a fit to fewer rows.
  void resume(const Ridge& earlier);
  /// Swaps a term for another that is nearly the same.
  void replace(std::size_t place, const Term& term);
  /// The first feature of the term in this place.
  std::size_t first_feature(std::size_t place) const;
  std::size_t new_group() { return group_count_++; }

  /// Alternates Newton steps with the updates of the penalties by Wood and Fasiolo (2017).
  void fit(bool learns_penalties = true);

  /// The sum of the curvature times two features, at the last fit.
  double information(std::size_t j, std::size_t k) const {
    return gram_[std::max(j, k) * known_ + std::min(j, k)];
  }
  double information(std::size_t k) const { return information(k, k); }
  double deviance() const { return sample.deviance(predictor_.data()); }

  /// The model, with the categories' effects.
  Model whole() const;

  /// Each coefficient's size over its sampling error.
  std::vector<double> z_scores() const;

  const Sample& sample;
  Model model;
  std::vector<Levels> categories;  // beside the model, and fitted in turn with it
  Matrix basis;
  std::vector<std::size_t> groups;     // for each feature
  std::vector<double> design_effects;  // for each feature
  Buffer<double> residuals, curvature;
  double dispersion = 1;
  Inverse inverse;  // of the penalised Hessian

 private:
  void extend_gram();
  void respond();
  bool step_categories(bool learns_penalties);
  std::vector<double> solve(bool learns_penalties);

  Execution& execution_;
  std::size_t group_count_ = kLocalGroup + 1;
  Buffer<double> predictor_, null_residuals_;
  std::vector<double> gram_;
  std::size_t known_ = 0;  // the features whose products are in gram_
};

/// Fills in the limits, centres and scales of a term's features, and appends them to `basis`.
std::vector<Feature> standardise(const Sample& sample, const Term& term, Matrix& basis);

}  // namespace catebounds::learner
