#include "learner/binned.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <utility>
#include <vector>

namespace catebounds::learner {
namespace {

constexpr double kLeastSide = 0.00999;  // of a step, as a share of the information

}  // namespace

Binned::Binned(const Sample& sample, std::size_t column, const double* residuals,
               const double* curvature, double dispersion)
    : sample_(sample),
      source_(column),
      column_(sample.table.columns[column]),
      residuals_(residuals),
      curvature_(curvature),
      count_(column_.means.size()) {
  std::array<Sums, kBins> both{};
  const std::uint8_t* bins = column_.bins.data();
  for (std::size_t i = 0; i < sample.size; ++i) {
    Sums& bin = both[bins[sample.rows[i]]];
    bin = {bin.mass + curvature[i], bin.moment + residuals[i]};
  }
  double mean = 0, level = 0, spread = 1e-300, slope = 0;
  for (std::size_t b = 0; b < count_; ++b) {
    total_ += variances_[b] = dispersion * both[b].mass;
    level += both[b].moment;
    mean += variances_[b] * column_.means[b];
  }
  for (std::size_t b = 0; b < count_; ++b) {
    x_[b] = column_.means[b] - mean / total_;
    spread += variances_[b] * x_[b] * x_[b];
  }
  const double scale = std::sqrt(total_) / std::sqrt(spread);
  for (std::size_t b = 0; b < count_; ++b) slope += both[b].moment * (x_[b] *= scale);

  double score = 0, mass = 0, moment = 0;
  for (std::size_t b = 0; b < count_; ++b) {
    score += sums_[b] = both[b].moment - variances_[b] * (level + x_[b] * slope) / total_;
    mass += variances_[b];
    moment += variances_[b] * x_[b];
    if (std::min(mass, total_ - mass) < kLeastSide * total_) continue;
    if (const double value = statistic(score, mass, moment, mass); beats(value, step_)) {
      step_ = value;
      step_bin_ = b;
    }
  }
}

/// For a feature f, from the sums of f r, v f, v f x and v f^2.
double Binned::statistic(double score, double mass, double moment, double squares) const {
  const double left = squares - (mass * mass + moment * moment) / total_;
  return score * score / (std::max(left, 0.0) + 1e-6 * squares + 1e-300);
}

double Binned::statistic(const Bins& feature) const {
  double score = 0, mass = 0, moment = 0, squares = 0;
  for (std::size_t b = 0; b < count_; ++b) {
    score += feature[b] * sums_[b];
    mass += variances_[b] * feature[b];
    moment += variances_[b] * feature[b] * x_[b];
    squares += variances_[b] * feature[b] * feature[b];
  }
  return statistic(score, mass, moment, squares);
}

double Binned::square() const {
  Bins squares{};
  for (std::size_t b = 0; b < count_; ++b) squares[b] = x_[b] * x_[b];
  return statistic(squares);
}

Bins Binned::positions(const std::vector<double>& knots) const {
  Bins found{};
  for (std::size_t b = 0, k = 0; b < count_; ++b) {
    while (k + 2 < knots.size() && column_.means[b] > knots[k + 1]) ++k;
    const double part = (column_.means[b] - knots[k]) / (knots[k + 1] - knots[k]);
    found[b] = static_cast<double>(k) + std::clamp(part, 0.0, 1.0);
  }
  return found;
}

double Binned::rank(const std::vector<double>& knots) const { return statistic(positions(knots)); }

double Binned::spline(const std::vector<double>& knots) const {
  // In the basis of hat functions, the scores' covariance is tridiagonal.
  const Bins position = positions(knots);
  std::vector<double> score(knots.size()), diagonal(knots.size(), 1e-6 * total_),
      beside(knots.size());
  for (std::size_t b = 0; b < count_; ++b) {
    const std::size_t k = std::min(static_cast<std::size_t>(position[b]), knots.size() - 2);
    const double upper = position[b] - static_cast<double>(k), lower = 1 - upper;
    score[k] += lower * sums_[b];
    score[k + 1] += upper * sums_[b];
    diagonal[k] += lower * lower * variances_[b];
    diagonal[k + 1] += upper * upper * variances_[b];
    beside[k + 1] += lower * upper * variances_[b];
  }
  double value = 0;
  for (std::size_t k = 0; k < knots.size(); ++k) {
    if (k > 0) {
      score[k] -= score[k - 1] * beside[k] / diagonal[k - 1];
      diagonal[k] -= beside[k] * (beside[k] / diagonal[k - 1]);
    }
    value += score[k] * score[k] / diagonal[k];
  }
  return value;
}

Factor Binned::best_step() const {
  std::vector<std::pair<double, std::size_t>> near;
  double score = 0, mass = 0, total = 1e-300;
  for (std::size_t i = 0; i < sample_.size; ++i) {
    const std::size_t row = static_cast<std::size_t>(sample_.rows[i]), bin = column_.bins[row];
    const double is_below = bin < step_bin_;
    score += is_below * residuals_[i];
    mass += is_below * curvature_[i];
    total += curvature_[i];
    if (bin - step_bin_ < 2) near.emplace_back(column_.values[row], i);
  }
  std::sort(near.begin(), near.end());
  Factor step{source_, 1 - mass / total, column_.cuts[step_bin_]};
  double best = 0;
  for (std::size_t k = 0; k + 1 < near.size(); ++k) {
    score += residuals_[near[k].second];
    mass += curvature_[near[k].second];
    const bool is_tied = near[k].first == near[k + 1].first;
    if (is_tied || std::min(mass, total - mass) < kLeastSide * total) continue;
    if (const double gain = score * score / (mass * (total - mass)); beats(gain, best)) {
      best = gain;
      step = {source_, 1 - mass / total, (near[k].first + near[k + 1].first) / 2};
    }
  }
  return step;
}

}  // namespace catebounds::learner
