#include "learner/index.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>
#include <vector>

namespace catebounds::learner {
namespace {

constexpr int kUpdates = 4;
constexpr double kFirstVariance = 0.1;  // of a weight, where the whole index has about 1

bool is_same(const Term& a, const Term& b) {
  return a.kind == b.kind && a.factors == b.factors && a.knots == b.knots;
}

}  // namespace

Indices::Indices(const Ridge& ridge) : ridge_(ridge) {
  const std::vector<Term>& terms = ridge.model.terms;
  const auto is_barred = [&](const Factor& factor) {
    const Column& column = ridge.sample.table.columns[factor.column];
    return column.is_arm || column.is_local || factor.is_step();
  };
  for (std::size_t t = 0, k = 0; t < terms.size(); k += terms[t++].width()) {
    const std::vector<Factor>& factors = terms[t].factors;
    if (factors.empty() || std::any_of(factors.begin(), factors.end(), is_barred)) continue;
    if (ridge.model.features[k].scale == 0) continue;
    terms_.push_back(t);
    for (std::size_t j = k; j < k + terms[t].width(); ++j) {
      features.push_back(j);
      columns_.push_back(ridge.basis[j]);
    }
  }
}

std::vector<double> Indices::weights_in(const Model& model) const {
  std::vector<double> weights(features.size());
  std::size_t first = 0;
  for (const std::size_t own : terms_) {
    const Term& term = ridge_.model.terms[own];
    for (std::size_t t = 0, k = 0; t < model.terms.size(); k += model.terms[t++].width()) {
      if (!is_same(term, model.terms[t])) continue;
      for (std::size_t j = 0; j < term.width(); ++j) {
        const Feature& theirs = model.features[k + j];
        weights[first + j] +=
            theirs.coefficient * theirs.scale / ridge_.model.features[features[first + j]].scale;
      }
    }
    first += term.width();
  }
  return weights;
}

std::vector<double> Indices::discriminant(std::size_t mark) const {
  // The regression of the mark on the features, with the intercept projected out.
  const auto covariance = [&](std::size_t j, std::size_t k) {
    return ridge_.information(j, k) -
           ridge_.information(j, 0) * ridge_.information(k, 0) / ridge_.information(0);
  };
  const std::size_t count = features.size();
  const double variance = std::max(covariance(mark, mark) / ridge_.sample.total, 1e-12);
  std::vector<double> gram(count * count), score(count), noise(count);
  for (std::size_t j = 0; j < count; ++j) {
    for (std::size_t k = 0; k <= j; ++k) gram[j * count + k] = covariance(features[j], features[k]);
    score[j] = covariance(features[j], mark);
    noise[j] = variance * ridge_.design_effects[features[j]];
  }
  return shrunken_solution(ridge_.sample.simd, gram, score, noise);
}

Buffer<double> Indices::values(const std::vector<double>& weights) const {
  Buffer<double> out = zeros(ridge_.sample.size);
  ridge_.sample.simd.accumulate(weights.data(), columns(), 0, out.size(), out.data());
  return out;
}

bool Indices::normalise(std::vector<double>& weights) const {
  double squares = 0;
  for (std::size_t j = 0; j < features.size(); ++j) {
    for (std::size_t k = 0; k < features.size(); ++k)
      squares += weights[j] * weights[k] * ridge_.information(features[j], features[k]);
  }
  const double variance = squares / ridge_.information(0);
  if (variance < 1e-16) return false;
  for (double& weight : weights) weight /= std::sqrt(variance);
  return true;
}

Term Indices::curve(const std::vector<double>& weights, std::vector<double> knots) const {
  auto index = std::make_shared<Model>();
  for (const std::size_t t : terms_) index->terms.push_back(ridge_.model.terms[t]);
  for (std::size_t j = 0; j < features.size(); ++j) {
    index->features.push_back(ridge_.model.features[features[j]]);
    index->features.back().coefficient = weights[j];
  }
  return {Kind::kCurve, {}, std::move(knots), std::move(index)};
}

std::vector<double> shrunken_solution(const Routines& simd, const std::vector<double>& gram,
                                      const std::vector<double>& score,
                                      const std::vector<double>& noise) {
  const std::size_t count = score.size();
  std::vector<double> own(count), penalties(count);
  double shared = kFirstVariance;
  Inverse inverse;
  for (int update = 0;; ++update) {
    for (std::size_t k = 0; k < count; ++k) penalties[k] = noise[k] / (shared + own[k]);
    inverse.factor(simd, gram, penalties);
    std::vector<double> weights = inverse.solve(score.data());
    if (update == kUpdates) return weights;
    const std::vector<double> diagonal = inverse.diagonal();
    double length = 0, freedom = 1e-9;
    for (std::size_t k = 0; k < count; ++k) {
      const double share = std::max(1 - penalties[k] * diagonal[k], 1e-9);
      const double square = weights[k] * weights[k];
      if (own[k] > 0 || square > kStrong * kStrong * noise[k] * diagonal[k] * share + 1e-16) {
        own[k] = square / share;
      } else {
        length += square;
        freedom += share;
      }
    }
    shared = std::max(length / freedom, 1e-10);
  }
}

}  // namespace catebounds::learner
