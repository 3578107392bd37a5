#include "learner/screen.hpp"

#include <array>
#include <cmath>

namespace catebounds::learner {
namespace {

// The false terms to expect in a round where the model is right, in each of three families: curves,
// products with an arm's mark, and other products.
constexpr double kFalseTerms = 0.07;
constexpr double kCutsTried = 20;  // a step is the best of about this many independent ones
constexpr double kLeniency = 1.3;  // screening understates a statistic, as it projects out little
constexpr std::size_t kShortlist = 16;

using Bins = std::array<double, kBins>;

double merit(const Candidate& candidate) {
  const double cost =
      3.0 * static_cast<double>(candidate.term.width()) + 2 * std::log(candidate.tries);
  return static_cast<float>(candidate.statistic - cost);  // so that rounding breaks no tie
}

/// Knots crowd towards the ends, where a wrong curve makes extreme weights.
std::vector<double> knots_of(const Column& column, std::size_t rows) {
  const int pieces = std::clamp(static_cast<int>(std::pow(static_cast<double>(rows), 0.33)), 4, 16);
  std::vector<double> knots;
  for (int k = 0; k <= pieces; ++k) {
    const double share = (1 - std::cos(3.141592653589793 * k / pieces)) / 2;
    const double place = share * static_cast<double>(column.sorted.size() - 1) + 0.499;
    const double knot = column.sorted[static_cast<std::size_t>(place)];
    if (knots.empty() || knot > knots.back() + 1e-100) knots.push_back(knot);
  }
  return knots;
}

/// The residuals' sums and variances in one column's bins, given a line in that column.
struct Binned {
  Bins sums{}, variances{}, x{};
  std::size_t count;
  double total = 1e-300, spread = 1e-300, level = 0, slope = 0;

  Binned(const Ridge& ridge, const Column& column) : count(column.means.size()) {
    std::array<Sums, kBins> both{};
    const double *residuals = ridge.residuals.data(), *curvature = ridge.curvature.data();
    for (std::size_t i = 0; i < ridge.sample.size; ++i) {
      Sums& bin = both[column.bins[static_cast<std::size_t>(ridge.sample.rows[i])]];
      bin = {bin.mass + curvature[i], bin.moment + residuals[i]};
    }
    double mean = 0;
    for (std::size_t b = 0; b < count; ++b) {
      total += variances[b] = ridge.dispersion * both[b].mass;
      level += sums[b] = both[b].moment;
      mean += variances[b] * column.means[b];
    }
    for (std::size_t b = 0; b < count; ++b) {
      x[b] = column.means[b] - mean / total;
      spread += variances[b] * x[b] * x[b];
      slope += sums[b] * x[b];
    }
    for (std::size_t b = 0; b < count; ++b)
      sums[b] -= variances[b] * (level / total + x[b] * (slope / spread));
  }

  /// The statistic of a feature f, from the sums of f r, v f, v f x and v f^2.
  double statistic(double score, double mass, double moment, double squares) const {
    const double left = squares - mass * mass / total - moment * moment / spread;
    return score * score / (std::max(left, 0.0) + 1e-6 * squares + 1e-300);
  }

  double statistic(const Bins& f) const {
    double score = 0, mass = 0, moment = 0, squares = 0;
    for (std::size_t b = 0; b < count; ++b) {
      score += f[b] * sums[b];
      mass += variances[b] * f[b];
      moment += variances[b] * f[b] * x[b];
      squares += variances[b] * f[b] * f[b];
    }
    return statistic(score, mass, moment, squares);
  }

  /// The best step's statistic, and the last bin below it.
  std::pair<double, std::size_t> step() const {
    std::pair<double, std::size_t> best{0, 0};
    double score = 0, mass = 0, moment = 0;
    for (std::size_t b = 0; b + 1 < count; ++b) {
      score += sums[b];
      mass += variances[b];
      moment += variances[b] * x[b];
      if (std::min(mass, total - mass) < total / 100) continue;
      const double value = statistic(score, mass, moment, mass);
      if (beats(value, best.first)) best = {value, b};
    }
    return best;
  }

  /// The statistic of a linear spline. In the basis of hat functions its system is tridiagonal.
  double spline(const Bins& position, std::size_t knots) const {
    std::vector<double> score(knots), diagonal(knots, 1e-6 * total), beside(knots);
    for (std::size_t b = 0; b < count; ++b) {
      const std::size_t k = std::min(static_cast<std::size_t>(position[b]), knots - 2);
      const double upper = position[b] - static_cast<double>(k), lower = 1 - upper;
      score[k] += lower * sums[b];
      score[k + 1] += upper * sums[b];
      diagonal[k] += lower * lower * variances[b];
      diagonal[k + 1] += upper * upper * variances[b];
      beside[k + 1] += lower * upper * variances[b];
    }
    double value = 0;
    for (std::size_t k = 0; k < knots; ++k) {
      if (k > 0) {
        score[k] -= score[k - 1] * beside[k] / diagonal[k - 1];
        diagonal[k] -= beside[k] * (beside[k] / diagonal[k - 1]);
      }
      value += score[k] * score[k] / diagonal[k];
    }
    return value;
  }
};

}  // namespace

bool is_significant(const Candidate& candidate, double statistic) {
  const double width = static_cast<double>(candidate.term.width()), variance = 2 / (9 * width);
  // The cube root of a chi-squared variable is nearly normal (Wilson and Hilferty).
  const double z = (std::cbrt(statistic / width) - 1 + variance) / std::sqrt(variance);
  return std::erfc(z / std::sqrt(2.0)) / 2 * candidate.tries < kFalseTerms;
}

void rank_by_merit(std::vector<Candidate>& candidates) {
  std::stable_sort(candidates.begin(), candidates.end(),
                   [](const Candidate& a, const Candidate& b) { return merit(a) > merit(b); });
}

Screen::Screen(const Ridge& ridge) : ridge_(ridge), sample_(ridge.sample) {
  for (std::size_t k = 1; k <= sample_.table.order.size(); ++k) {
    const Column& column = sample_.table.columns[sample_.table.order[k - 1]];
    if (column.is_local || ridge.model.features[k].scale == 0) continue;
    features_.push_back(k);
    columns_.push_back(ridge.basis[k]);
    curve_tries_ += column.is_indicator ? 0 : 4;
  }
  // The sums of v x_j^2 x_k^2. They change little as terms are added.
  const std::size_t count = features_.size(), size = ridge.curvature.size();
  pair_variances_.resize(count * count);
  Matrix squares;
  for (std::size_t j = 0; j < count; ++j) squares.add(std::min(size, 4 * kStrip));
  for (std::size_t first = 0; first < size; first += 4 * kStrip) {
    const std::size_t length = std::min(size - first, 4 * kStrip);
    for (std::size_t j = 0; j < count; ++j) {
      std::transform(columns_[j] + first, columns_[j] + first + length, squares[j],
                     [](double v) { return v * v; });
    }
    sample_.simd.products(squares.from(), squares.from(), ridge.curvature.data() + first, length,
                          true, pair_variances_.data());
  }
}

bool Screen::has(const Term& term) const {
  const std::vector<Term>& terms = ridge_.model.terms;
  const auto added = terms.begin() + 1 + static_cast<std::ptrdiff_t>(sample_.table.order.size());
  return std::any_of(added, terms.end(), [&](const Term& other) {
    return other.kind == term.kind &&
           std::is_permutation(term.factors.begin(), term.factors.end(), other.factors.begin(),
                               other.factors.end());
  });
}

Factor Screen::linear(std::size_t feature) const {
  return {ridge_.model.terms[feature].column(), ridge_.model.features[feature].centre};
}

bool Screen::is_arm(std::size_t feature) const {
  return sample_.table.columns[ridge_.model.terms[feature].column()].is_arm;
}

void Screen::add_products(std::vector<Candidate>& found) const {
  const std::size_t count = features_.size();
  const Columns all{columns_.data(), count};
  std::vector<double> scores(count * count);
  sample_.simd.products(all, all, ridge_.residuals.data(), ridge_.residuals.size(), true,
                        scores.data());
  double arms = 0;
  for (const std::size_t feature : features_) arms += is_arm(feature);
  const double others = static_cast<double>(count) - arms;
  for (std::size_t j = 0; j < count; ++j) {
    for (std::size_t k = 0; k < j; ++k) {
      const std::size_t a = features_[j], b = features_[k], place = j * count + k;
      const double effect = std::min(ridge_.design_effects[a], ridge_.design_effects[b]);
      const double statistic = scores[place] * scores[place] /
                               (effect * ridge_.dispersion * pair_variances_[place] + 1e-300);
      if (statistic < 2 || (is_arm(a) && is_arm(b))) continue;
      const double tries = is_arm(a) || is_arm(b) ? arms * others : others * (others - 1) / 2;
      Candidate candidate{{Kind::kProduct, {linear(a), linear(b)}}, tries, statistic};
      if (is_significant(candidate, kLeniency * statistic) && !has(candidate.term)) {
        found.push_back(std::move(candidate));
      }
    }
  }
}

/// Multiplies each step and product in the model by each column and each step, as in MARS.
void Screen::add_longer_products(std::vector<Candidate>& found) const {
  const std::vector<Term>& terms = ridge_.model.terms;
  std::vector<const Term*> parents;
  std::vector<const double*> left, right = columns_;
  std::vector<Factor> factors;
  std::vector<std::size_t> left_places, right_places = features_;
  for (const std::size_t feature : features_) factors.push_back(linear(feature));
  for (std::size_t t = 0, k = 0; t < terms.size(); k += terms[t++].width()) {
    if (terms[t].kind != Kind::kProduct || terms[t].factors.size() == kMaxFactors) continue;
    parents.push_back(&terms[t]);
    left.push_back(ridge_.basis[k]);
    left_places.push_back(k);
    if (!terms[t].is_step()) continue;
    factors.push_back(terms[t].factors[0]);
    right.push_back(ridge_.basis[k]);
    right_places.push_back(k);
  }
  std::vector<double> scores(left.size() * right.size());
  sample_.simd.products({left.data(), left.size()}, {right.data(), right.size()},
                        ridge_.residuals.data(), ridge_.residuals.size(), false, scores.data());
  for (std::size_t a = 0; a < left.size(); ++a) {
    for (std::size_t b = 0; b < right.size(); ++b) {
      // The variance is what it would be if the two were independent.
      const std::size_t j = left_places[a], k = right_places[b];
      const double variance = ridge_.information(j) * ridge_.information(k) / ridge_.information(0);
      const double effect = std::min(ridge_.design_effects[j], ridge_.design_effects[k]);
      const double score = scores[a * right.size() + b];
      const double statistic = score * score / (effect * ridge_.dispersion * variance + 1e-300);
      if (statistic < 2 || parents[a]->uses(factors[b].column)) continue;
      const std::size_t rivals =
          factors[b].is_step() ? right.size() - features_.size() : features_.size();
      Candidate candidate{*parents[a], static_cast<double>(4 * left.size() * rivals), statistic};
      candidate.term.factors.push_back(factors[b]);
      // A product of the columns may already stand in for part of a product of their steps.
      const double leniency = factors[b].is_step() ? 2 * kLeniency : kLeniency;
      if (is_significant(candidate, leniency * statistic) && !has(candidate.term))
        found.push_back(std::move(candidate));
    }
  }
}

void Screen::add_curves(std::size_t feature, std::vector<Candidate>& found) const {
  const std::size_t j = ridge_.model.terms[feature].column();
  const Column& column = sample_.table.columns[j];
  if (column.is_indicator) return;
  const Binned binned(ridge_, column);
  const std::pair<double, std::size_t> step = binned.step();
  const Term square{Kind::kProduct, {linear(feature), linear(feature)}};
  const bool has_spline = has({Kind::kSpline, {{j}}});
  const bool is_curved = has_spline || has({Kind::kRank, {{j}}}) || has(square);
  const auto offer = [&](Term term, double statistic) {
    const bool is_step = term.is_step();
    Candidate candidate{std::move(term), curve_tries_ * (is_step ? kCutsTried : 1),
                        statistic / ridge_.design_effects[feature]};
    // A curve in the model takes much of the variance of another term in its column.
    const double leniency = is_curved && candidate.term.width() == 1 ? 8 : kLeniency;
    if (!is_significant(candidate, leniency * candidate.statistic)) return;
    if (is_step) candidate.term.factors = {best_step(j, step.second)};
    if (!has(candidate.term)) found.push_back(std::move(candidate));
  };
  offer({Kind::kProduct, {{j, 0, 0}}}, step.first);

  Bins values{};
  const double unit = ridge_.model.features[feature].scale;
  for (std::size_t b = 0; b < binned.count; ++b)
    values[b] = binned.x[b] * unit * binned.x[b] * unit;
  offer(square, binned.statistic(values));

  const std::vector<double> knots = knots_of(column, sample_.size);
  if (knots.size() <= 3) return;
  for (std::size_t b = 0, k = 0; b < binned.count; ++b) {
    while (k + 2 < knots.size() && column.means[b] > knots[k + 1]) ++k;
    const double part = (column.means[b] - knots[k]) / (knots[k + 1] - knots[k]);
    values[b] = static_cast<double>(k) + std::clamp(part, 0.0, 1.0);
  }
  if (!has_spline) offer({Kind::kRank, {{j}}, knots}, binned.statistic(values));
  offer({Kind::kSpline, {{j}}, knots}, binned.spline(values, knots.size()));
}

/// Moves a step from the edge of a bin to the best place in the two bins beside it.
Factor Screen::best_step(std::size_t j, std::size_t bin) const {
  const Column& column = sample_.table.columns[j];
  std::vector<std::pair<double, std::size_t>> near;
  double score = 0, mass = 0, total = 0;
  for (std::size_t i = 0; i < sample_.size; ++i) {
    const std::size_t row = static_cast<std::size_t>(sample_.rows[i]), own = column.bins[row];
    const double is_below = own < bin;
    score += is_below * ridge_.residuals[i];
    mass += is_below * ridge_.curvature[i];
    total += ridge_.curvature[i];
    if (own - bin < 2) near.emplace_back(column.values[row], i);
  }
  std::sort(near.begin(), near.end());
  double best = 0;
  Factor step{j, 1 - mass / total, column.cuts[bin]};
  for (std::size_t k = 0; k + 1 < near.size(); ++k) {
    score += ridge_.residuals[near[k].second];
    mass += ridge_.curvature[near[k].second];
    if (near[k].first == near[k + 1].first || std::min(mass, total - mass) < total / 100) continue;
    const double gain = score * score / (mass * (total - mass));
    if (beats(gain, best)) {
      best = gain;
      step = {j, 1 - mass / total, (near[k].first + near[k + 1].first) / 2};
    }
  }
  return step;
}

std::vector<Candidate> Screen::shortlist() const {
  std::vector<Candidate> found, kept;
  add_products(found);
  add_longer_products(found);
  for (const std::size_t feature : features_) add_curves(feature, found);
  rank_by_merit(found);
  // One column's many forms must not crowd out the others.
  std::vector<int> counts(sample_.table.columns.size());
  for (Candidate& candidate : found) {
    const Term& term = candidate.term;
    const bool is_curve = term.column() == term.factors.back().column && term.factors.size() <= 2;
    if (kept.size() == kShortlist || (is_curve && ++counts[term.column()] > 2)) continue;
    kept.push_back(std::move(candidate));
  }
  return kept;
}

}  // namespace catebounds::learner
