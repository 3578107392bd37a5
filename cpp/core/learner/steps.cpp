#include "learner/steps.hpp"

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <utility>
#include <vector>

#include "learner/screen.hpp"

namespace catebounds::learner {
namespace {

constexpr std::ptrdiff_t kBinsAround = 2;

bool holds(const Term& term, const Factor& step) {
  return std::find(term.factors.begin(), term.factors.end(), step) != term.factors.end();
}

Term moved(Term term, const Factor& step, double cut) {
  for (Factor& factor : term.factors) factor.cut = factor == step ? cut : factor.cut;
  return term;
}

/// The terms that hold a step, with the step moved.
Model part_with(const Model& model, const Factor& step, double cut) {
  Model part;
  for (std::size_t t = 0, k = 0; t < model.terms.size(); k += model.terms[t++].width()) {
    if (holds(model.terms[t], step))
      part.add({{moved(model.terms[t], step, cut)}, {model.features[k]}, {}});
  }
  return part;
}

double best_cut(const Ridge& ridge, const Factor& step) {
  const Sample& sample = ridge.sample;
  const Column& column = sample.table.columns[step.column];
  const auto bin =
      std::lower_bound(column.cuts.begin(), column.cuts.end(), step.cut) - column.cuts.begin();
  std::vector<std::pair<double, std::size_t>> near;
  for (std::size_t i = 0; i < sample.size; ++i) {
    const auto row = static_cast<std::size_t>(sample.rows[i]);
    if (std::abs(column.bins[row] - bin) <= kBinsAround) near.emplace_back(column.values[row], i);
  }
  std::sort(near.begin(), near.end());
  std::vector<std::int64_t> rows;
  for (const auto& entry : near) rows.push_back(sample.rows[entry.second]);
  const auto with_cut = [&](double cut) {
    return predict_rows(sample.simd, sample.table, part_with(ridge.model, step, cut), rows.data(),
                        rows.size());
  };
  const std::vector<double> above = with_cut(-1e300), below = with_cut(1e300);

  // Moving a row's prediction by d gains d (residual - d curvature / 2) in log-likelihood.
  double gain = 0, now = 0, best = -1e300, cut = step.cut;
  for (std::size_t k = 0; k + 1 < near.size(); ++k) {
    const auto [x, i] = near[k];
    const double side = x > step.cut ? 1 : -1, change = side * (below[k] - above[k]);
    gain += side * change * (ridge.residuals[i] - change * ridge.curvature[i] / 2);
    if (x <= step.cut) now = gain;
    if (x < near[k + 1].first && gain > best + 1e-6 * ridge.dispersion) {
      best = gain;
      cut = (x + near[k + 1].first) / 2;
    }
  }
  return best > now + ridge.dispersion / 2 ? cut : step.cut;
}

}  // namespace

void sharpen_steps(Ridge& ridge, const Model& base) {
  const std::vector<Term>& terms = ridge.model.terms;
  bool has_moved = false;
  for (std::size_t t = 0; t < terms.size(); ++t) {
    if (!terms[t].is_step()) continue;
    const Factor step = terms[t].factors[0];
    const auto holds_it = [&](const Term& term) { return holds(term, step); };
    if (std::any_of(base.terms.begin(), base.terms.end(), holds_it)) continue;
    const double cut = best_cut(ridge, step);
    for (std::size_t k = 0; k < terms.size() && cut != step.cut; ++k) {
      if (holds_it(terms[k])) ridge.replace(k, moved(terms[k], step, cut));
      has_moved = true;
    }
  }
  if (has_moved) ridge.fit();
}

void let_slopes_vary(Ridge& ridge) {
  const std::vector<Column>& columns = ridge.sample.table.columns;
  const std::vector<Term>& terms = ridge.model.terms;
  const std::size_t count = terms.size();
  std::vector<double> strengths;
  for (std::size_t t = 0, k = 0; t < count; k += terms[t++].width()) {
    if (terms[t].kind != Kind::kProduct || terms[t].factors.size() != 2) continue;
    const bool is_step_first = terms[t].factors[0].is_step();
    const Factor step = terms[t].factors[!is_step_first], other = terms[t].factors[is_step_first];
    const Column& sloping = columns[other.column];
    if (!step.is_step() || other.is_step() || sloping.is_arm || sloping.is_indicator) continue;
    if (strengths.empty()) strengths = ridge.z_scores();
    const std::vector<Factor> factors{{step.column}, other};
    const auto is_ramp = [&](const Term& term) {
      return term.kind == Kind::kRank && term.factors == factors;
    };
    if (strengths[k] < kStrong || std::any_of(terms.begin(), terms.end(), is_ramp)) continue;
    const std::vector<double> knots = knots_of(columns[step.column].sorted, ridge.sample.size);
    const std::size_t group = ridge.new_group();
    for (std::size_t j = 0; j + 1 < knots.size() && knots.size() > 3; ++j)
      ridge.add({Kind::kRank, factors, {knots[j], knots[j + 1]}}, group);
  }
  if (terms.size() > count) ridge.fit();
}

}  // namespace catebounds::learner
