#include "learner/ridge.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

namespace catebounds::learner {
namespace {

constexpr int kMaxSteps = 25;
constexpr double kFirstPenalty = 4;
constexpr double kSettled = 0.002;  // a step's square, over that of the effects' sampling error

}  // namespace

std::vector<Feature> standardise(const Sample& sample, const Term& term, Matrix& basis) {
  const Buffer<double> values = sample.values(term);

  std::vector<Feature> features;
  double widest = 0;
  for (std::size_t k = 0; k < term.width(); ++k) {
    // A hinge is its term's value, held above the knot.
    const double floor = term.has_hinges() ? static_cast<double>(k) : -1e300;
    const double origin = std::max(values[0], floor);
    // The padding repeats the first row, so it adds nothing.
    std::array<double, 4> summary;
    sample.simd.summarise(values.data(), floor, origin, values.size(), summary.data());
    const auto [low, high, sum, squares] = summary;
    const double count = static_cast<double>(sample.size), mean = sum / count;
    widest = std::max(widest, squares / count - mean * mean);
    features.push_back(
        {std::max(low, floor), std::max(high, floor), origin + mean, 0, 0, kFirstPenalty});
  }
  double scale = widest > 1e-300 ? 1 / std::sqrt(widest) : 0;
  // Standardising would make a rare level's indicator huge, so all indicators share one scale.
  if (term.kind == Kind::kLinear && sample.table.columns[term.column()].is_indicator && scale > 0) {
    scale = 2 / (features[0].high - features[0].low);
  }
  for (Feature& feature : features) {
    feature.scale = scale;
    if (term.kind == Kind::kConstant) feature = {1, 1, 0, 1, 0, 1e-9};
    sample.simd.add_clamped(values.data(), feature.low, feature.high, feature.centre, feature.scale,
                            values.size(), basis.add(sample.size));
  }
  return features;
}

Ridge::Ridge(const Sample& rows, Execution& execution)
    : sample(rows),
      residuals(zeros(rows.size)),
      curvature(zeros(rows.size)),
      execution_(execution),
      predictor_(zeros(rows.size)) {
  add({Kind::kConstant}, 0);
  if (sample.binary) {
    const double events =
        dots(sample.simd, sample.y.data(), basis.from(), sample.weight.data(), sample.size)[0];
    const double level =
        dots(sample.simd, sample.offset.data(), basis.from(), sample.weight.data(), sample.size)[0];
    model.features[0].coefficient =
        std::log((events + 0.5) / (std::max(sample.total - events, 0.0) + 0.5)) -
        level / sample.total;
  }
  if (sample.cluster.empty()) return;
  // Design effects come from these residuals, since a model that memorised clusters would hide
  // them.
  fit(false);
  null_residuals_ = copy_of(residuals);
}

void Ridge::add(const Term& term, std::size_t group) {
  const std::size_t first = basis.size();
  std::vector<Feature> features = standardise(sample, term, basis);
  const bool is_exempt =
      term.kind == Kind::kConstant ||
      (term.kind == Kind::kLinear && sample.table.columns[term.column()].is_local);
  for (std::size_t k = 0; k < features.size(); ++k) {
    design_effects.push_back(
        is_exempt ? 1 : sample.design_effect(basis[first + k], null_residuals_.data()));
    features[k].penalty *= design_effects.back();
    groups.push_back(group);
  }
  model.add({{term}, features, {}});
}

void Ridge::resume(const Ridge& earlier) {
  for (std::size_t t = 1; t < earlier.model.terms.size(); ++t) add(earlier.model.terms[t], 0);
  for (const std::size_t column : sample.table.categories) add_category(column);
  groups = earlier.groups;
  group_count_ = earlier.group_count_;
  for (std::size_t k = 0; k < basis.size(); ++k) {
    model.features[k].coefficient = earlier.model.features[k].coefficient;
    // What fewer rows shrank to nothing would otherwise take many updates to come back.
    model.features[k].penalty =
        std::min(model.features[k].penalty, earlier.model.features[k].penalty);
  }
}

std::size_t Ridge::first_feature(std::size_t place) const {
  std::size_t k = 0;
  for (std::size_t t = 0; t < place; ++t) k += model.terms[t].width();
  return k;
}

void Ridge::replace(std::size_t place, const Term& term) {
  model.terms[place] = term;
  const Buffer<double> values = sample.values(term);
  const std::size_t first = first_feature(place), end = first + term.width();
  for (std::size_t k = first; k < end; ++k) {
    const Feature& feature = model.features[k];
    std::fill_n(basis[k], values.size(), 0.0);
    sample.simd.add_clamped(values.data(), feature.low, feature.high, feature.centre, feature.scale,
                            values.size(), basis[k]);
  }
  // Only these features' products change, unless the next fit is to weigh all the rows afresh.
  for (std::size_t k = first; k < std::min(end, known_) && !sample.binary; ++k) {
    const std::vector<double> products =
        dots(sample.simd, basis[k], basis.columns(0, known_), curvature.data(), sample.size);
    for (std::size_t j = 0; j < known_; ++j)
      gram_[std::max(j, k) * known_ + std::min(j, k)] = products[j];
  }
}

void Ridge::respond() {
  std::vector<double> coefficients;
  for (const Feature& feature : model.features) coefficients.push_back(feature.coefficient);
  std::copy_n(sample.offset.data(), predictor_.size(), predictor_.data());
  sample.simd.accumulate(coefficients.data(), basis.from(), 0, predictor_.size(),
                         predictor_.data());
  for (const Levels& levels : categories) levels.add_to(predictor_.data());
  sample.respond(predictor_.data(), residuals.data(), curvature.data());
}

void Ridge::extend_gram() {
  const std::size_t size = basis.size();
  std::vector<double> gram(size * size);
  for (std::size_t i = 0; i < known_; ++i) std::copy_n(&gram_[i * known_], i + 1, &gram[i * size]);
  sample.simd.products(basis.from(known_), basis.from(), curvature.data(), curvature.size(), true,
                       gram.data() + known_ * size);
  gram_ = std::move(gram);
  known_ = size;
}

/// Gives the step to the optimum of the quadratic approximation.
std::vector<double> Ridge::solve(bool learns_penalties) {
  const std::size_t size = basis.size();
  const std::vector<double> score =
      dots(sample.simd, residuals.data(), basis.from(), nullptr, sample.size);
  double squares = 0;
  for (std::size_t i = 0; i < sample.size && !sample.binary; ++i) {
    squares += residuals[i] * (sample.y[i] - predictor_[i]);
  }
  const double least = least_penalty(sample.binary);
  const int updates = !learns_penalties ? 0 : size >= 300 ? 3 : sample.binary ? 8 : 24;
  std::vector<double> penalties(size), gradient(size), before(group_count_, -1);
  for (int update = 0;; ++update) {
    execution_.poll();
    for (std::size_t k = 0; k < size; ++k) {
      penalties[k] = model.features[k].penalty;
      gradient[k] = score[k] - penalties[k] * model.features[k].coefficient;
    }
    inverse.factor(sample.simd, gram_, penalties);
    const std::vector<double> step = inverse.solve(gradient.data()), diagonal = inverse.diagonal();
    std::vector<double> freedom(group_count_), length(group_count_, 1e-300);
    for (std::size_t k = 0; k < size; ++k) {
      const double coefficient = model.features[k].coefficient + step[k];
      freedom[groups[k]] += std::max(1 - penalties[k] * diagonal[k], 1e-12);
      length[groups[k]] += coefficient * coefficient;
    }
    if (!sample.binary) {
      const double left = squares - 2 * dot(step, score) + dot(step, times(gram_, step));
      double used = std::accumulate(freedom.begin(), freedom.end(), 0.0);
      for (const Levels& levels : categories) used += levels.freedom;
      dispersion = std::max(left / std::max(sample.total - used, 1.0), 1e-10);
    }
    // A group's variance is its coefficients' squared length over its degrees of freedom.
    std::vector<double> wanted(size);
    bool is_settled = true;
    for (std::size_t k = 1; k < size; ++k) {
      const std::size_t g = groups[k];
      wanted[k] = design_effects[k] * std::min(std::max(dispersion * freedom[g] / length[g], least),
                                               100 * sample.total);
      const bool is_near = std::abs(wanted[k] / penalties[k] - 1) < 0.1 || freedom[g] < 1e-6;
      is_settled = is_settled && (is_near || std::abs(freedom[g] - before[g]) < 0.02);
    }
    if (update == updates || is_settled) return step;
    for (std::size_t k = 1; k < size; ++k) model.features[k].penalty = wanted[k];
    before = freedom;
  }
}

/// Gives whether their effects have settled.
bool Ridge::step_categories(bool learns_penalties) {
  bool has_settled = true;
  for (Levels& levels : categories) {
    const double gain = levels.step(residuals.data(), curvature.data(), dispersion,
                                    learns_penalties, predictor_.data());
    sample.respond(predictor_.data(), residuals.data(), curvature.data());
    has_settled = has_settled && gain < kSettled * dispersion * (1 + levels.freedom);
  }
  return has_settled;
}

void Ridge::fit(bool learns_penalties) {
  respond();
  for (int round = 0; round < kMaxSteps; ++round) {
    if (sample.binary) known_ = 0;
    extend_gram();
    std::vector<double> step = solve(learns_penalties);
    Buffer<double> change = zeros(sample.size);
    sample.simd.accumulate(step.data(), basis.from(), 0, change.size(), change.data());
    double largest = 0;
    for (std::size_t i = 0; i < sample.size && sample.binary; ++i) {
      largest = std::max(largest, std::abs(change[i]));
    }
    // Far from the optimum, a whole Newton step can overshoot.
    const double share = 1 / std::max(1.0, largest / 4);
    for (std::size_t k = 0; k < step.size(); ++k) model.features[k].coefficient += step[k] *= share;
    for (std::size_t i = 0; i < sample.size; ++i) predictor_[i] += share * change[i];
    sample.respond(predictor_.data(), residuals.data(), curvature.data());
    if (!step_categories(learns_penalties)) continue;
    // The step after this one would be smaller by about the factor `largest`.
    if (dot(step, times(gram_, step)) * std::min(largest * largest, 1.0) < 0.05) break;
  }
}

Model Ridge::whole() const {
  Model all = model;
  for (const Levels& levels : categories) all.add(levels.model());
  return all;
}

std::vector<double> Ridge::z_scores() const {
  // With A the penalised Hessian, the estimates have the covariance A^-1 - A^-1 diag(penalty) A^-1.
  std::vector<double> scores(basis.size()), unit(basis.size());
  for (std::size_t k = 0; k < basis.size(); ++k) {
    unit[k] = 1;
    const std::vector<double> row = inverse.solve(unit.data());
    unit[k] = 0;
    double variance = row[k];
    for (std::size_t j = 0; j < row.size(); ++j)
      variance -= row[j] * row[j] * model.features[j].penalty;
    scores[k] = std::abs(model.features[k].coefficient) /
                std::sqrt(std::max(dispersion * design_effects[k] * variance, 1e-300));
  }
  return scores;
}

}  // namespace catebounds::learner
