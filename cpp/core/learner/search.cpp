#include "learner/search.hpp"

#include <algorithm>
#include <utility>
#include <vector>

#include "learner/curves.hpp"
#include "learner/score_test.hpp"
#include "learner/screen.hpp"
#include "learner/steps.hpp"

namespace catebounds::learner {
namespace {

// Most terms are found on this many rows, at a fraction of the cost.
constexpr std::size_t kFirstRows = 8000;
constexpr std::size_t kLeastRows = 40, kAddedAtOnce = 8, kMaxCurves = 2;
constexpr int kRounds = 12;

/// Takes the columns that stand out from the group that they share, and refits.
void free_strong_columns(Ridge& ridge) {
  const std::vector<double> strengths = ridge.z_scores();
  std::vector<double> sorted;
  for (std::size_t k = 0; k < strengths.size(); ++k) {
    if (ridge.groups[k] == kColumnGroup && ridge.model.features[k].scale > 0)
      sorted.push_back(strengths[k]);
  }
  std::sort(sorted.begin(), sorted.end());
  const std::size_t count = sorted.size();
  const double usual =
      count > 5 ? std::max((sorted[(count - 1) / 2] + sorted[count / 2]) / 2 / 0.675, 1.0) : 1;
  if (count == 0 || sorted.back() <= kStrong * usual) return;
  for (std::size_t k = 0; k < strengths.size(); ++k) {
    if (ridge.groups[k] == kColumnGroup && strengths[k] > kStrong * usual)
      ridge.groups[k] = ridge.new_group();
  }
  ridge.fit();
}

/// Fits every column, and the other terms of `given`.
void start(Ridge& ridge, const Model& given) {
  const Table& table = ridge.sample.table;
  for (const std::size_t j : ridge.sample.columns) {
    const Column& column = table.columns[j];
    const Term term{Kind::kLinear, {{j}}};
    const std::size_t shared = column.is_local ? kLocalGroup : kColumnGroup;
    // An optional column is here on its merit, and would overstate what the others share.
    const bool is_optional = ridge.model.terms.size() > table.order.size();
    ridge.add(term, column.is_arm || is_optional ? ridge.new_group() : shared);
  }
  for (const std::size_t j : table.categories) ridge.add_category(j);
  for (const Term& term : given.terms) {
    if (term.kind == Kind::kConstant || term.kind == Kind::kLinear) continue;
    if (term.kind == Kind::kLevels) continue;
    // Within one arm, a product with an arm's mark is a shorter term.
    const auto is_arm = [&](const Factor& factor) { return table.columns[factor.column].is_arm; };
    if (std::any_of(term.factors.begin(), term.factors.end(), is_arm)) continue;
    // The ramps of one slope share their penalty.
    const Term& last = ridge.model.terms.back();
    const bool goes_on =
        term.kind == Kind::kRank && last.kind == term.kind && last.factors == term.factors;
    ridge.add(term, goes_on ? ridge.groups.back() : ridge.new_group());
  }
  ridge.fit();
  free_strong_columns(ridge);
}

/// Adds to the sample's columns each optional one that passes its score test, as forward selection
/// does. A round costs one pass over them, and no system that is solved holds them all.
void choose_columns(Sample& sample, const Model& base, Execution& execution) {
  const std::vector<std::size_t>& optional = sample.table.optional;
  for (int round = 0; round < kRounds && !optional.empty(); ++round) {
    Ridge ridge(sample, execution);
    start(ridge, base);
    const std::size_t before = sample.columns.size();
    for (const Candidate& candidate : optional_columns(ridge)) {
      if (!is_significant(candidate, score_test(ridge, candidate.term).evidence)) continue;
      sample.columns.push_back(candidate.term.column());
      ridge.add(candidate.term, ridge.new_group());
      ridge.fit();
    }
    if (sample.columns.size() == before) return;
  }
}

/// The places of the curves that the ridge found itself. Those of its base stay as they are.
std::vector<std::size_t> own_curves(const Ridge& ridge, const Model& base) {
  std::vector<std::size_t> places;
  for (std::size_t t = 0; t < ridge.model.terms.size(); ++t) {
    const Term& term = ridge.model.terms[t];
    const auto is_it = [&](const Term& other) { return other.index == term.index; };
    if (term.index && std::none_of(base.terms.begin(), base.terms.end(), is_it))
      places.push_back(t);
  }
  return places;
}

/// Moves the steps and the curves to where the whole model fits best.
void adjust(Ridge& ridge, const Model& base) {
  sharpen_steps(ridge, base);
  for (const std::size_t place : own_curves(ridge, base)) turn_curve(ridge, place);
}

/// Adds the terms that pass their score tests, at most one for each column in a round.
void grow(Ridge& ridge, const Model& base, bool curves) {
  if (ridge.sample.size < kLeastRows) return;
  const Screen screen(ridge);
  for (int round = 0; round < kRounds; ++round) {
    std::vector<Candidate> passed;
    for (Candidate& candidate : screen.shortlist()) {
      const ScoreTest test = score_test(ridge, candidate.term);
      candidate.statistic = test.gain;
      if (is_significant(candidate, test.evidence)) passed.push_back(std::move(candidate));
    }
    rank_by_merit(passed);
    if (curves && own_curves(ridge, base).size() < kMaxCurves) {
      const double rival = passed.empty() ? 0 : passed[0].statistic;
      for (Candidate& curve : test_curves(ridge, base, rival)) passed.push_back(std::move(curve));
      rank_by_merit(passed);
    }
    if (passed.empty()) return;
    // A curve takes every column, so it enters alone or waits.
    if (passed[0].term.index) {
      ridge.add(passed[0].term, ridge.new_group());
      passed.clear();
    }
    std::vector<bool> is_taken(ridge.sample.table.columns.size());
    std::size_t added = 0;
    for (Candidate& candidate : passed) {
      Term& term = candidate.term;
      const auto clashes = [&](const Factor& factor) -> bool { return is_taken[factor.column]; };
      if (term.index || std::any_of(term.factors.begin(), term.factors.end(), clashes)) continue;
      if (++added > kAddedAtOnce) break;
      for (const Factor& factor : term.factors)
        is_taken[factor.column] = !ridge.sample.table.columns[factor.column].is_arm;
      if (term.kind == Kind::kSpline)
        term.knots =
            with_tails_divided(term.knots, ridge.sample.table.columns[term.column()].sorted);
      ridge.add(term, ridge.new_group());
      // A new step also enters alone, and so can be a factor of other products.
      const Term step{Kind::kProduct, {term.factors.back()}};
      if (step.is_step() && !screen.has(step)) ridge.add(step, ridge.new_group());
    }
    for (const Term& curve : screen.curves_for_staircases()) {
      if (!screen.has(curve)) ridge.add(curve, ridge.new_group());
    }
    ridge.fit();
    adjust(ridge, base);
  }
}

Model finish(Ridge& ridge, Model base, double local_share) {
  let_slopes_vary(ridge);
  const Sample& sample = ridge.sample;
  for (Levels& levels : ridge.categories) levels.penalty_share = local_share;
  bool has_changed = local_share != 1 && !ridge.categories.empty();
  for (std::size_t k = 0; k < sample.columns.size() && local_share != 1; ++k) {
    if (!sample.table.columns[sample.columns[k]].is_local) continue;
    ridge.model.features[k + 1].penalty *= local_share;
    has_changed = true;
  }
  if (has_changed) ridge.fit(false);
  base.add(ridge.whole());
  return base;
}

}  // namespace

Model fit_smooth(const Routines& simd, const Table& table, const Task& task, const Model& base,
                 const Search& search, Execution& execution) {
  const bool is_large = task.size > 2 * kFirstRows;
  Sample first(simd, table, task, is_large ? kFirstRows : task.size, base);
  choose_columns(first, base, execution);
  Ridge ridge(first, execution);
  start(ridge, base);
  grow(ridge, base, search.curves);
  if (!is_large) return finish(ridge, base, search.local_share);

  Sample all(simd, table, task, task.size, base);
  all.columns = first.columns;
  Ridge whole(all, execution);
  whole.resume(ridge);
  whole.fit();
  free_strong_columns(whole);
  adjust(whole, base);
  grow(whole, base, search.curves);
  return finish(whole, base, search.local_share);
}

}  // namespace catebounds::learner
