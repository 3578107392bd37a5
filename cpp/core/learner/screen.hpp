// Finds the few terms that deserve a score test, without building any term's features.
#pragma once

#include <vector>

#include "learner/ridge.hpp"

namespace catebounds::learner {

struct Candidate {
  Term term;
  double tries;  // the number of terms that it is the pick of, for Bonferroni's correction
  double statistic = 0;
};

/// A spline's knots. They crowd towards the ends, where a wrong curve makes extreme weights.
std::vector<double> knots_of(const std::vector<double>& sorted, std::size_t rows,
                             double least_gap = 1e-100);

/// Halves the wide pieces, in which a long tail would hide a curve. That would cost a test its
/// power, so it is for splines that have passed one.
std::vector<double> with_tails_divided(std::vector<double> knots,
                                       const std::vector<double>& sorted);

/// Whether a chi-squared statistic is beyond what the best of `tries` would reach by chance.
bool is_significant(const Candidate& candidate, double statistic);

/// Orders candidates as an information criterion would, since the smallest p-values underflow.
void rank_by_merit(std::vector<Candidate>& candidates);

/// The optional columns that go most with the residuals, of those not yet in use.
std::vector<Candidate> optional_columns(const Ridge& ridge);

/// One product, X' diag(residuals) X, screens every pair of columns. Sums of the residuals within
/// each column's bins screen its curves and steps.
class Screen {
 public:
  /// Term 1 + k of the ridge must be the linear term of column sample.columns[k].
  explicit Screen(const Ridge& ridge);

  /// The most promising terms that the ridge does not have yet.
  std::vector<Candidate> shortlist() const;

  /// Splines that let the arms differ by a curve, wherever the ridge lets them differ by a
  /// staircase. What steps leave of a curve is too jagged for a screen to see a spline in it.
  std::vector<Term> curves_for_staircases() const;

  bool has(const Term& term) const;

 private:
  void add_products(std::vector<Candidate>& found) const;
  void add_curves(std::size_t feature, std::vector<Candidate>& found) const;
  void add_longer_products(std::vector<Candidate>& found) const;
  void add_stepped_products(std::vector<Candidate>& found) const;

  Factor linear(std::size_t feature) const;
  bool is_arm(std::size_t feature) const;

  const Ridge& ridge_;
  const Sample& sample_;
  std::vector<std::size_t> features_;  // the linear features that vary, and are not local
  std::vector<const double*> columns_;
  std::vector<double> pair_variances_;
  double curve_tries_ = 0;
};

}  // namespace catebounds::learner
