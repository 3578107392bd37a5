// An index: a weighted sum of a ridge's features, along which the outcome may bend.
#pragma once

#include <vector>

#include "learner/ridge.hpp"

namespace catebounds::learner {

/// Weights have an entry for each of `features`.
class Indices {
 public:
  /// Takes the ridge's features as they are now, less those of arms, sites, steps and curves.
  /// Products follow a sum of steps exactly, and at less cost.
  explicit Indices(const Ridge& ridge);

  /// The weights that a model gives to the terms that it shares with the ridge.
  std::vector<double> weights_in(const Model& model) const;
  /// Fisher's discriminant of the arm that this feature marks. It is the direction of the arm's
  /// log-odds, and costs no pass over the rows.
  std::vector<double> discriminant(std::size_t mark) const;

  Columns columns() const { return {columns_.data(), columns_.size()}; }
  /// The index at each row of the sample.
  Buffer<double> values(const std::vector<double>& weights) const;
  /// Scales the weights so that the index has a spread of 1. Gives false if it is constant.
  bool normalise(std::vector<double>& weights) const;
  Term curve(const std::vector<double>& weights, std::vector<double> knots) const;

  std::vector<std::size_t> features;

 private:
  const Ridge& ridge_;
  std::vector<std::size_t> terms_;
  std::vector<const double*> columns_;
};

/// Solves (gram + penalties) w = score, where the score has the variance noise_k gram_kk. The
/// weights share a learnt variance, except those that stand out.
std::vector<double> shrunken_solution(const Routines& simd, const std::vector<double>& gram,
                                      const std::vector<double>& score,
                                      const std::vector<double>& noise);

}  // namespace catebounds::learner
