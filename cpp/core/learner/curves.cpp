#include "learner/curves.hpp"

#include <algorithm>
#include <array>
#include <functional>
#include <numeric>
#include <utility>
#include <vector>

#include "learner/index.hpp"
#include "learner/score_test.hpp"

namespace catebounds::learner {
namespace {

// With fewer rows for each feature, an index is mostly the noise of these very rows.
constexpr double kRowsPerFeature = 5;
// A curve goes on to choose its direction, so it counts as the best of this many.
constexpr double kTries = 200;
constexpr std::size_t kCells = 16;
constexpr double kReach = 3;          // of those cells, in standard deviations of the index
constexpr double kWorthTesting = 30;  // one in fifty of the cells' statistics is as large by chance
constexpr double kLeniency = 1.3;     // for what cells miss of a curve
constexpr int kTurns = 8;
constexpr double kLeastGain = 4;  // in deviance, for a turn to be worth a refit

/// Pearson's statistic of the residuals, in even cells along an index.
double lack_of_fit(const Ridge& ridge, const Buffer<double>& index) {
  std::array<Sums, kCells> cells{};
  for (std::size_t i = 0; i < ridge.sample.size; ++i) {
    const double place = std::clamp((index[i] / kReach + 1) * kCells / 2, 0.0, kCells - 1.0);
    Sums& cell = cells[static_cast<std::size_t>(place)];
    cell = {cell.mass + ridge.curvature[i], cell.moment + ridge.residuals[i]};
  }
  double statistic = 0;
  for (const Sums& cell : cells) statistic += cell.moment * cell.moment / (cell.mass + 1e-300);
  return statistic / ridge.dispersion;
}

std::vector<double> knots_along(const Buffer<double>& index, std::size_t rows) {
  const auto [low, high] = std::minmax_element(index.data(), index.data() + rows);
  std::vector<double> sorted{*low, *high};
  sorted.insert(sorted.end(), index.data(), index.data() + std::min(rows, kSortedRows));
  std::sort(sorted.begin(), sorted.end());
  return knots_of(sorted, rows, 1e-4);
}

/// The slope of the curve in this place, at each row.
Buffer<double> slopes_of(const Ridge& ridge, std::size_t place, const Buffer<double>& index) {
  const std::vector<double>& knots = ridge.model.terms[place].knots;
  const Feature* hinges = &ridge.model.features[ridge.first_feature(place)];
  std::vector<double> slopes(knots.size() - 1);
  double rise = 0;
  for (std::size_t k = 0; k < slopes.size(); ++k) {
    rise += hinges[k].coefficient * hinges[k].scale;
    slopes[k] = rise / (knots[k + 1] - knots[k]);
  }
  Buffer<double> out = zeros(ridge.sample.size);
  for (std::size_t i = 0; i < ridge.sample.size; ++i) {
    // A row that lies on a knot, as one does by construction, must not go by its rounding.
    const auto above = std::upper_bound(knots.begin() + 1, knots.end() - 1, index[i] + 1e-7);
    out[i] = slopes[static_cast<std::size_t>(above - knots.begin() - 1)];
  }
  return out;
}

/// A step of Gauss and Newton's for an index's weights, whose distance from `start` is shrunk.
/// Gives the new weights, and the deviance that they should remove.
///
/// With D = slope times the index's features, B the ridge's basis and A its penalised Hessian, the
/// weights have the score D' r and the information D' W D - D' W B A^-1 B' W D.
std::pair<std::vector<double>, double> step_of(const Ridge& ridge, const Indices& indices,
                                               std::size_t place,
                                               const std::vector<double>& weights,
                                               const std::vector<double>& start) {
  const Routines& simd = ridge.sample.simd;
  const std::size_t count = weights.size(), known = ridge.basis.size();
  const Buffer<double> slopes = slopes_of(ridge, place, indices.values(weights));
  const std::size_t size = slopes.size();
  Buffer<double> once = zeros(size), twice = zeros(size);
  for (std::size_t i = 0; i < size; ++i) {
    once[i] = ridge.curvature[i] * slopes[i];
    twice[i] = once[i] * slopes[i];
  }
  const Columns own = indices.columns();
  std::vector<double> gram(count * count), overlaps(count * known), noise(count);
  simd.products(own, own, twice.data(), size, true, gram.data());
  simd.products(own, ridge.basis.from(), once.data(), size, false, overlaps.data());
  const std::vector<double> score = dots(simd, ridge.residuals.data(), own, slopes.data(), size);
  for (std::size_t j = 0; j < count; ++j) {
    const std::vector<double> shares = ridge.inverse.solve(&overlaps[j * known]);
    for (std::size_t k = 0; k <= j; ++k) {
      gram[j * count + k] -=
          std::inner_product(shares.begin(), shares.end(), &overlaps[k * known], 0.0);
    }
    noise[j] = ridge.dispersion * ridge.design_effects[indices.features[j]];
  }

  std::vector<double> moved(count), step(count);
  std::transform(weights.begin(), weights.end(), start.begin(), moved.begin(), std::minus<>());
  std::vector<double> right = times(gram, moved);
  for (std::size_t j = 0; j < count; ++j) right[j] += score[j];
  std::vector<double> next = shrunken_solution(simd, gram, right, noise);
  for (std::size_t j = 0; j < count; ++j) {
    step[j] = next[j] - moved[j];
    next[j] += start[j];
  }
  return {next, 2 * dot(step, score) - dot(step, times(gram, step))};
}

}  // namespace

std::vector<Candidate> test_curves(const Ridge& ridge, const Model& base, double rival) {
  const Sample& sample = ridge.sample;
  const Indices indices(ridge);
  const auto count = static_cast<double>(indices.features.size());
  if (count < 2 || sample.total < kRowsPerFeature * count) return {};

  std::vector<Candidate> passed;
  const auto test = [&](std::vector<double> weights, bool is_own) {
    if (!indices.normalise(weights)) return;
    const Buffer<double> index = indices.values(weights);
    if (lack_of_fit(ridge, index) < std::max(kWorthTesting, rival / kLeniency)) return;
    const std::vector<double> knots = knots_along(index, sample.size);
    if (knots.size() <= 3) return;
    Candidate candidate{indices.curve(weights, knots), kTries};
    const ScoreTest curve = score_test(ridge, candidate.term);
    // A line along the model's own predictor would only undo its shrinkage.
    const ScoreTest line =
        is_own ? score_test(ridge, indices.curve(weights, {knots.front(), knots.back()}))
               : ScoreTest{0, 0};
    candidate.statistic = curve.gain - line.gain;
    if (is_significant(candidate, curve.evidence - line.evidence))
      passed.push_back(std::move(candidate));
  };
  Model whole = base;
  whole.add(ridge.model);
  test(indices.weights_in(whole), true);
  for (std::size_t k = 1; k <= sample.columns.size(); ++k) {
    const Column& column = sample.table.columns[ridge.model.terms[k].column()];
    if (column.is_arm && column.is_indicator && ridge.model.features[k].scale > 0)
      test(indices.discriminant(k), false);
  }
  return passed;
}

void turn_curve(Ridge& ridge, std::size_t place) {
  const Indices indices(ridge);
  const std::vector<double> start = indices.weights_in(*ridge.model.terms[place].index);
  std::vector<double> weights = start;
  for (int turn = 0; turn < kTurns; ++turn) {
    auto [next, gain] = step_of(ridge, indices, place, weights, start);
    if (gain < kLeastGain * ridge.dispersion || !indices.normalise(next)) return;
    const Term before = ridge.model.terms[place];
    std::vector<double> knots = knots_along(indices.values(next), ridge.sample.size);
    if (knots.size() != before.knots.size()) knots = before.knots;
    const double deviance = ridge.deviance();
    ridge.replace(place, indices.curve(next, std::move(knots)));
    ridge.fit();
    if (ridge.deviance() > deviance) {
      ridge.replace(place, before);
      return ridge.fit();
    }
    weights = std::move(next);
  }
}

}  // namespace catebounds::learner
