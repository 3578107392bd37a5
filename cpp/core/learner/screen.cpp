#include "learner/screen.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>
#include <vector>

#include "learner/binned.hpp"

namespace catebounds::learner {
namespace {

// The false terms to expect in a round where the model is right, in each family of candidates, such
// as curves, or products with an arm's mark.
constexpr double kFalseTerms = 0.07;
constexpr double kCutsTried = 20;  // a step is the best of about this many independent ones
constexpr double kLeniency = 1.3;  // screening understates a statistic, as it projects out little
constexpr std::size_t kShortlist = 16;
constexpr int kStairs = 2;                     // steps in one column that make a staircase
constexpr double kWidestPiece = 0.5;           // of a spline, as a share of the interquartile range
constexpr std::ptrdiff_t kLeastToDivide = 10;  // rows in a piece
constexpr std::size_t kMostKnots = 32;

double merit(const Candidate& candidate) {
  const double cost =
      3.0 * static_cast<double>(candidate.term.width()) + 2 * std::log(candidate.tries);
  return static_cast<float>(candidate.statistic - cost);  // so that rounding breaks no tie
}

}  // namespace

std::vector<double> knots_of(const std::vector<double>& sorted, std::size_t rows,
                             double least_gap) {
  const int pieces = std::clamp(static_cast<int>(std::pow(static_cast<double>(rows), 0.33)), 4, 16);
  std::vector<double> knots;
  for (int k = 0; k <= pieces; ++k) {
    const double share = (1 - std::cos(3.141592653589793 * k / pieces)) / 2;
    const double place = share * static_cast<double>(sorted.size() - 1) + 0.499;
    const double knot = sorted[static_cast<std::size_t>(place)];
    if (knots.empty() || knot > knots.back() + least_gap) knots.push_back(knot);
  }
  return knots;
}

std::vector<double> with_tails_divided(std::vector<double> knots,
                                       const std::vector<double>& sorted) {
  const double widest = kWidestPiece * (sorted[3 * sorted.size() / 4] - sorted[sorted.size() / 4]);
  for (std::size_t k = 0; k + 1 < knots.size() && knots.size() < kMostKnots;) {
    const auto first = std::upper_bound(sorted.begin(), sorted.end(), knots[k]);
    const auto inside = std::lower_bound(first, sorted.end(), knots[k + 1]) - first;
    if (inside < kLeastToDivide || !beats(knots[k + 1] - knots[k], widest) || widest == 0) {
      ++k;
    } else {
      knots.insert(knots.begin() + static_cast<std::ptrdiff_t>(k) + 1, first[inside / 2]);
    }
  }
  return knots;
}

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

std::vector<Candidate> optional_columns(const Ridge& ridge) {
  const Sample& sample = ridge.sample;
  std::vector<Candidate> found;
  Buffer<double> x(padded(sample.size));
  const double* both[] = {ridge.basis[0], x.data()};
  const auto tries = static_cast<double>(sample.table.optional.size());
  for (const std::size_t j : sample.table.optional) {
    sample.gather(j, x.data());
    double score = 0, sums[2] = {};
    sample.simd.products({both + 1, 1}, {both, 1}, ridge.residuals.data(), x.size(), false, &score);
    sample.simd.products({both + 1, 1}, {both, 2}, ridge.curvature.data(), x.size(), false, sums);
    const double variance = sums[1] - sums[0] * sums[0] / ridge.information(0);
    const double statistic = score * score / (ridge.dispersion * variance + 1e-300);
    if (variance <= 1e-9 * sums[1] || statistic < 2) continue;
    if (std::count(sample.columns.begin(), sample.columns.end(), j) > 0) continue;
    Candidate candidate{{Kind::kLinear, {{j}}}, tries, statistic};
    // The columns in use take more of its variance than they would with many rows.
    if (is_significant(candidate, 2 * kLeniency * statistic)) found.push_back(std::move(candidate));
  }
  rank_by_merit(found);
  if (found.size() > kShortlist) found.erase(found.begin() + kShortlist, found.end());
  return found;
}

Screen::Screen(const Ridge& ridge) : ridge_(ridge), sample_(ridge.sample) {
  for (std::size_t k = 1; k <= sample_.columns.size(); ++k) {
    const Column& column = sample_.table.columns[sample_.columns[k - 1]];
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
  const auto added = terms.begin() + 1 + static_cast<std::ptrdiff_t>(sample_.columns.size());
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
  const Binned binned(sample_, j, ridge_.residuals.data(), ridge_.curvature.data(),
                      ridge_.dispersion);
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
    if (is_step) candidate.term.factors = {binned.best_step()};
    if (!has(candidate.term)) found.push_back(std::move(candidate));
  };
  offer({Kind::kProduct, {{j, 0, 0}}}, binned.step());
  offer(square, binned.square());
  const std::vector<double> knots = knots_of(column.sorted, sample_.size);
  if (knots.size() <= 3) return;
  if (!has_spline) offer({Kind::kRank, {{j}}, knots}, binned.rank(knots));
  offer({Kind::kSpline, {{j}}, knots}, binned.spline(knots));
}

/// Tries a step in place of each linear factor of the model's products.
void Screen::add_stepped_products(std::vector<Candidate>& found) const {
  std::vector<std::pair<Term, std::size_t>> splits;  // the other factors, and that one's column
  for (const Term& term : ridge_.model.terms) {
    if (term.kind != Kind::kProduct) continue;
    for (std::size_t k = 0; k < term.factors.size() && term.factors.size() > 1; ++k) {
      const Factor factor = term.factors[k];
      Term rest = term;
      rest.factors.erase(rest.factors.begin() + static_cast<std::ptrdiff_t>(k));
      if (factor.is_step() || rest.uses(factor.column) ||
          sample_.table.columns[factor.column].is_indicator)
        continue;
      splits.emplace_back(std::move(rest), factor.column);
    }
  }
  for (auto& [term, column] : splits) {
    Buffer<double> residuals = sample_.values(term), curvature(residuals.size());
    for (std::size_t i = 0; i < sample_.size; ++i) {
      curvature[i] = ridge_.curvature[i] * residuals[i] * residuals[i];
      residuals[i] *= ridge_.residuals[i];
    }
    const Binned binned(sample_, column, residuals.data(), curvature.data(), ridge_.dispersion);
    Candidate candidate{std::move(term), 2 * kCutsTried * static_cast<double>(splits.size()),
                        binned.step()};
    if (!is_significant(candidate, kLeniency * candidate.statistic)) continue;
    candidate.term.factors.push_back(binned.best_step());
    if (!has(candidate.term)) found.push_back(std::move(candidate));
  }
}

std::vector<Term> Screen::curves_for_staircases() const {
  const std::vector<Column>& columns = sample_.table.columns;
  std::map<std::pair<std::size_t, std::size_t>, int> stairs;  // by column and mark
  std::vector<Term> found;
  for (const Term& term : ridge_.model.terms) {
    if (term.kind != Kind::kProduct || term.factors.size() != 2) continue;
    const bool is_step_first = term.factors[0].is_step();
    const Factor step = term.factors[is_step_first ? 0 : 1], mark = term.factors[is_step_first];
    if (!step.is_step() || !columns[mark.column].is_arm) continue;
    if (++stairs[{step.column, mark.column}] != kStairs) continue;
    const std::vector<double> knots = knots_of(columns[step.column].sorted, sample_.size);
    if (knots.size() <= 3) continue;
    found.push_back({Kind::kSpline, {{step.column}}, knots});
    found.push_back({Kind::kSpline, {{step.column}, {mark.column}}, knots});
  }
  return found;
}

std::vector<Candidate> Screen::shortlist() const {
  std::vector<Candidate> found, kept;
  add_products(found);
  add_longer_products(found);
  add_stepped_products(found);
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
