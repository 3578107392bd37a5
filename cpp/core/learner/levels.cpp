#include "learner/levels.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <map>
#include <utility>
#include <vector>

#include "learner/ridge.hpp"

namespace catebounds::learner {
namespace {

constexpr int kScoringSteps = 2;    // for the variance, at each step of the effects
constexpr double kLongestStep = 2;  // on a log-odds, beyond which Newton's step can overshoot

}  // namespace

Levels::Levels(const Sample& sample, std::size_t column, const double* null_residuals)
    : sample_(sample), column_(column), level_(sample.size) {
  const Column& source = sample.table.columns[column];
  std::vector<std::uint32_t> numbers(source.levels);
  for (std::size_t i = 0; i < sample.size; ++i) {
    const auto code = static_cast<std::size_t>(source.values[sample.rows[i]]);
    if (numbers[code] == 0) {
      codes_.push_back(code);
      numbers[code] = static_cast<std::uint32_t>(codes_.size());
    }
    level_[i] = numbers[code] - 1;
  }
  effects_.resize(codes_.size());
  own_.resize(codes_.size());
  if (sample.cluster.empty() || source.is_local) return;

  std::map<std::pair<std::uint32_t, std::uint32_t>, double> cells;
  double independent = 1e-300, clustered = 0;
  for (std::size_t i = 0; i < sample.size; ++i) {
    cells[{level_[i], sample.cluster[i]}] += null_residuals[i];
    independent += null_residuals[i] * null_residuals[i];
  }
  for (const auto& cell : cells) clustered += cell.second * cell.second;
  design_effect_ = std::max(clustered / independent, 1.0);
}

/// A level's score T, at an effect of zero, has the variance H (noise + H variance), where H is its
/// information. Fisher's scoring finds the variance under which the scores are likeliest.
void Levels::learn_variances(const std::vector<Sums>& sums, const std::vector<double>& squares,
                             double noise) {
  for (int step = 0; step < kScoringSteps; ++step) {
    double score = 0, information = 1e-300;
    for (const auto& [mass, total] : sums) {
      const double precision = 1 / (noise + mass * variance_);
      score += precision * (precision * total * total - mass);
      information += precision * precision * mass * mass;
    }
    const double most = noise / least_penalty(sample_.binary);
    variance_ = std::clamp(variance_ + score / information, 0.0, most);
  }
  // By its own rows' squares, a level that rests on one large outcome cannot stand out.
  const double least = kStrong * kStrong + std::log(static_cast<double>(sums.size()));
  for (std::size_t k = 0; k < sums.size(); ++k) {
    const auto [mass, total] = sums[k];
    const double usual =
        std::max(noise * mass, design_effect_ * squares[k]) + mass * mass * variance_;
    if (own_[k] == 0 && total * total > least * usual) own_[k] = total * total / (mass * mass);
  }
}

double Levels::step(const double* residuals, const double* curvature, double dispersion,
                    bool learns_variance, double* predictor) {
  const std::size_t count = effects_.size();
  std::vector<Sums> sums(count, Sums{0, 0});
  std::vector<double> squares(count), changes(count);
  for (std::size_t i = 0; i < sample_.size; ++i) {
    const std::size_t k = level_[i];
    const double part = residuals[i] + curvature[i] * effects_[k];
    sums[k] = {sums[k].mass + curvature[i], sums[k].moment + part};
    squares[k] += part * part;
  }
  const double noise = dispersion * design_effect_;
  if (learns_variance) learn_variances(sums, squares, noise);

  double gain = 0;
  freedom = 0;
  for (std::size_t k = 0; k < count; ++k) {
    const auto [mass, total] = sums[k];
    const double variance = (variance_ + own_[k]) / penalty_share;
    const double share = variance / (noise + mass * variance);
    changes[k] = share * total - effects_[k];
    if (sample_.binary) changes[k] = std::clamp(changes[k], -kLongestStep, kLongestStep);
    effects_[k] += changes[k];
    freedom += share * mass;
    gain += mass * changes[k] * changes[k];
  }
  for (std::size_t i = 0; i < sample_.size; ++i) predictor[i] += changes[level_[i]];
  return gain;
}

Model Levels::model() const {
  std::vector<double> effects(sample_.table.columns[column_].levels);
  for (std::size_t k = 0; k < codes_.size(); ++k) effects[codes_[k]] = effects_[k];
  return {{{Kind::kLevels, {{column_}}, std::move(effects)}}, {{-1e300, 1e300, 0, 1, 1, 0}}, {}};
}

}  // namespace catebounds::learner
