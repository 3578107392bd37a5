#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <numeric>
#include <utility>
#include <vector>

#include "harness.hpp"
#include "learner/boost.hpp"
#include "learner/score_test.hpp"
#include "learner/screen.hpp"
#include "learner/search.hpp"
#include "simd/dispatch.hpp"

namespace learning {

using namespace catebounds;
using namespace catebounds::learner;
using learner::Sample;

const Routines& simd() { return *instruction_sets().front().routines; }

/// Three columns on [-1, 1], in clusters of 10. The last is constant within them.
struct Data {
  static constexpr std::size_t kRows = 1003;
  std::vector<double> x = std::vector<double>(3 * kRows), y, weight = std::vector<double>(kRows, 1);
  std::vector<std::int64_t> rows = std::vector<std::int64_t>(kRows), clusters;
  Execution execution{1};

  template <class Outcome>
  explicit Data(const Outcome& outcome) {
    for (std::size_t i = 0; i < kRows; ++i) {
      rows[i] = static_cast<std::int64_t>(i * 389 % kRows);
      clusters.push_back(static_cast<std::int64_t>(i / 10));
      for (std::size_t j = 0; j < 3; ++j) x[j * kRows + i] = noise(j, j < 2 ? i : i / 10);
      y.push_back(outcome(x[i], x[kRows + i], i));
    }
  }
  static double noise(std::size_t stream, std::size_t i) {
    return 2 * scramble(stream * 9973 + i + 5000) - 1;
  }
  Table table(bool is_clustered) {
    return {x.data(), kRows, 3, 0, is_clustered ? clusters.data() : nullptr, execution};
  }
  Task task() const { return {rows.data(), kRows, y.data(), weight.data(), nullptr, false}; }
  /// Trains on only the rows 0, stride, 2 stride and so on.
  Sample sample(const Table& source, std::size_t count, std::size_t stride = 1) {
    for (std::size_t i = 0; i < count; ++i) rows[i] = static_cast<std::int64_t>(i * stride);
    return {simd(), source, task(), count, {}};
  }
};

std::vector<double> centred(const double* values, std::size_t size) {
  std::vector<double> out(values, values + size);
  const double mean = std::accumulate(out.begin(), out.end(), 0.0) / static_cast<double>(size);
  for (double& value : out) value -= mean;
  return out;
}

TEST(an_inverse_solves_its_system) {
  for (const InstructionSet& set : instruction_sets()) {
    const std::size_t size = 19;
    std::vector<double> matrix(size * size), right(size);
    for (std::size_t i = 0; i < size; ++i) {
      for (std::size_t j = 0; j < size; ++j)
        matrix[i * size + j] = 1 / (1.0 + static_cast<double>(i + j));
    }
    Inverse inverse;
    inverse.factor(*set.routines, matrix, std::vector<double>(size, 0.01));
    right[11] = 1;
    const std::vector<double> solution = inverse.solve(right.data());
    for (std::size_t i = 0; i < size; ++i) {
      const double product =
          std::inner_product(solution.begin(), solution.end(), &matrix[i * size], 0.0);
      CHECK_NEAR(product + 0.01 * solution[i], right[i], 1e-10);
    }
    CHECK_NEAR(inverse.diagonal()[11], solution[11], 1e-10);
  }
}

TEST(a_score_test_gives_the_fall_in_the_sum_of_squares) {
  Data data([](double a, double b, std::size_t i) { return a + 0.2 * a * b + Data::noise(3, i); });
  const Table table = data.table(false);
  const Sample sample(simd(), table, data.task(), Data::kRows, {});
  Ridge ridge(sample, data.execution);
  const auto squares_with = [&](const Term& term) {
    ridge.add(term, 0);
    for (Feature& feature : ridge.model.features) feature.penalty = 1e-9;
    ridge.fit(false);
    const double* residuals = ridge.residuals.data();
    return std::inner_product(residuals, residuals + Data::kRows, residuals, 0.0);
  };
  const Term spline{Kind::kSpline, {{1}}, {-1, -0.2, 0.5, 1}};
  double before = squares_with({Kind::kLinear, {{0}}});
  for (const Term& term : {Term{Kind::kProduct, {{0}, {1}}}, spline}) {
    const double predicted = score_test(ridge, term).gain * ridge.dispersion,
                 after = squares_with(term);
    CHECK_NEAR(predicted / (before - after), 1, 1e-3);
    before = after;
  }
}

TEST(a_column_that_is_constant_within_clusters_counts_clusters) {
  Data data([](double, double, std::size_t i) { return Data::noise(3, i / 10); });
  const Table table = data.table(true);
  const Sample sample(simd(), table, data.task(), Data::kRows, {});
  Ridge ridge(sample, data.execution);
  for (const std::size_t j : {0, 2}) ridge.add({Kind::kLinear, {{j}}}, 1);
  CHECK_NEAR(ridge.design_effects[1], 1, 0.4);
  CHECK_NEAR(ridge.design_effects[2], 10, 0.4);
}

TEST(a_feature_of_one_cluster_counts_that_cluster_once) {
  Data data([](double, double, std::size_t) { return 0.0; });
  const Table table = data.table(true);
  std::vector<double> z(100), residuals(100, 1);
  std::fill_n(z.begin(), 10, 1.0);
  CHECK_NEAR(data.sample(table, 100).design_effect(z.data(), residuals.data()), 10, 1e-10);
}

TEST(weights_count_as_kishs_effective_sample) {
  Data data([](double, double, std::size_t) { return 0.0; });
  std::fill_n(data.weight.begin(), 10, 9.0);
  const Table table = data.table(false);
  const Sample sample = data.sample(table, 100);
  CHECK_NEAR(sample.total, 180.0 * 180 / 900, 1e-10);
  CHECK_NEAR(std::accumulate(sample.weight.data(), sample.weight.data() + 100, 0.0), 36, 1e-10);
}

TEST(with_no_penalty_a_z_score_is_the_t_statistic_of_least_squares) {
  Data data([](double a, double, std::size_t i) { return a + Data::noise(3, i); });
  const Table table = data.table(false);
  const Sample sample = data.sample(table, 12);
  Ridge ridge(sample, data.execution);
  ridge.add({Kind::kLinear, {{0}}}, kColumnGroup);
  ridge.model.features[1].penalty = 1e-9;
  ridge.fit(false);
  const std::vector<double> x = centred(data.x.data(), 12), y = centred(data.y.data(), 12);
  const double explained = dot(x, y) * dot(x, y) / dot(x, x);
  const double variance = (dot(y, y) - explained) / (12 - 2);
  CHECK_NEAR(ridge.dispersion, variance, 1e-7);
  CHECK_NEAR(ridge.z_scores()[1], std::sqrt(explained / variance), 1e-7);
}

TEST(ten_copies_of_each_row_in_a_cluster_are_shrunk_as_one_row_is) {
  Data data([](double, double, std::size_t i) {
    return 0.4 * Data::noise(2, i / 10) + Data::noise(3, i / 10);
  });
  const auto slope_and_z = [&](std::size_t copies, bool learns_penalties) {
    const Table table = data.table(copies > 1);
    const Sample sample = data.sample(table, 100 * copies, 10 / copies);
    Ridge ridge(sample, data.execution);
    ridge.add({Kind::kLinear, {{2}}}, kColumnGroup);
    ridge.fit(learns_penalties);
    return std::pair{ridge.model.features[1].coefficient, ridge.z_scores()[1]};
  };
  // The design effect is estimated, so the two agree only roughly.
  for (const bool learns : {false, true}) {
    const auto once = slope_and_z(1, learns), copied = slope_and_z(10, learns);
    CHECK_NEAR(copied.first / once.first, 1, learns ? 0.08 : 0.015);
    CHECK_NEAR(copied.second / once.second, 1, 0.15);
  }
}

TEST(separated_classes_stop_where_the_least_penalty_balances_the_score) {
  Data data([](double a, double, std::size_t) { return a > 0 ? 1.0 : 0.0; });
  const Table table = data.table(false);
  Task task = data.task();
  task.binary = true;
  const Sample sample(simd(), table, task, Data::kRows, {});
  Ridge ridge(sample, data.execution);
  ridge.add({Kind::kLinear, {{0}}}, kColumnGroup);
  ridge.fit();
  const Feature &intercept = ridge.model.features[0], &slope = ridge.model.features[1];
  double score = 0;
  for (std::size_t i = 0; i < Data::kRows; ++i) {
    const double z = (data.x[i] - slope.centre) * slope.scale;
    score += z * (data.y[i] - 1 / (1 + std::exp(-intercept.coefficient - slope.coefficient * z)));
  }
  CHECK_NEAR(score / slope.coefficient, 0.05, 0.005);
}

TEST(a_site_with_no_share_of_its_penalty_is_fitted_by_its_mean) {
  Data data([](double, double, std::size_t i) { return (i < 10 ? 0.3 : 0) + Data::noise(3, i); });
  for (std::size_t i = 0; i < Data::kRows; ++i) data.x[2 * Data::kRows + i] = i < 10;
  const Table table = data.table(true);
  const auto mean_residual = [&](double share) {
    const Model model = fit_smooth(simd(), table, data.task(), {}, {share}, data.execution);
    double mean = 0;
    for (std::int64_t row = 0; row < 10; ++row)
      mean += (data.y.data()[row] - predict_rows(simd(), table, model, &row, 1)[0]) / 10;
    return mean;
  };
  CHECK(std::abs(mean_residual(1)) > 0.01);
  CHECK_NEAR(mean_residual(1e-12), 0, 1e-6);
}

TEST(under_unequal_noise_the_evidence_has_whites_variance) {
  Data data([](double a, double, std::size_t i) { return 0.05 * a + a * a * Data::noise(3, i); });
  const Table table = data.table(false);
  const Sample sample = data.sample(table, 500);
  Ridge ridge(sample, data.execution);
  ridge.fit(false);
  const std::vector<double> x = centred(data.x.data(), 500), y = centred(data.y.data(), 500);
  double variance = 0;
  for (std::size_t i = 0; i < 500; ++i) variance += x[i] * x[i] * y[i] * y[i];
  CHECK_NEAR(score_test(ridge, {Kind::kLinear, {{0}}}).evidence, dot(x, y) * dot(x, y) / variance,
             1e-6);
}

TEST(with_equal_clusters_a_score_test_is_students_test_of_their_sums) {
  const auto side = [](std::size_t i) { return i / 10 % 2 == 0 ? 1.0 : -1.0; };
  Data data([&](double, double, std::size_t i) { return 0.5 * side(i) + Data::noise(3, i / 10); });
  for (std::size_t i = 0; i < Data::kRows; ++i) data.x[i] = side(i);
  const Table table = data.table(true);
  const Sample sample = data.sample(table, 80);
  const Ridge ridge(sample, data.execution);
  const std::vector<double> y = centred(data.y.data(), 80);
  double sums[8] = {};
  for (std::size_t i = 0; i < 80; ++i) sums[i / 10] += side(i) * y[i];
  const std::vector<double> spread = centred(sums, 8);
  const double mean = sums[0] - spread[0], t_squared = mean * mean / (dot(spread, spread) / 7 / 8);
  const ScoreTest test = score_test(ridge, {Kind::kLinear, {{0}}});
  CHECK_NEAR(test.gain, t_squared, 1e-6);
  CHECK_NEAR(test.evidence, 7 * std::log1p(t_squared / 7), 1e-6);
}

TEST(a_term_must_pass_the_chi_squared_quantile_for_its_number_of_tries) {
  const Term line{Kind::kLinear, {{0}}}, spline{Kind::kSpline, {{0}}, {0, 1, 2, 3, 4}};
  // 0.07 false terms in 7 and 70 tries: the upper 1% and 0.1% points, on 1 and 4 degrees of
  // freedom.
  for (const Candidate& at : {Candidate{line, 7, 6.635}, Candidate{line, 70, 10.828},
                              Candidate{spline, 7, 13.277}, Candidate{spline, 70, 18.467}}) {
    CHECK(is_significant(at, 1.05 * at.statistic) && !is_significant(at, 0.95 * at.statistic));
  }
}

TEST(each_leaf_is_a_quarter_of_its_mean_residual_with_ten_more_rows_at_zero) {
  Data data([](double a, double b, std::size_t i) { return (a * b > 0.1) + Data::noise(3, i); });
  const Model model = add_trees(simd(), data.table(false), data.task(), {}, data.execution);
  CHECK(!model.trees.empty());
  std::vector<double> residuals = data.y;
  for (const Tree& tree : model.trees) {
    std::vector<double> sums(tree.leaves.size()), counts(sums.size(), 10);
    for (std::size_t i = 0; i < Data::kRows; ++i) {
      std::size_t leaf = 0;
      for (std::size_t k = 0; k < tree.cuts.size(); ++k)
        leaf = 2 * leaf + (data.x[tree.columns[k] * Data::kRows + i] > tree.cuts[k]);
      sums[leaf] += residuals[i];
      ++counts[leaf];
      residuals[i] -= tree.leaves[leaf];
    }
    for (std::size_t k = 0; k < sums.size(); ++k)
      CHECK_NEAR(tree.leaves[k], sums[k] / counts[k] / 4, 1e-10);
  }
}

TEST(boosting_stops_before_it_learns_the_noise) {
  const auto truth = [](double a) { return a > 0 ? 0.5 : -0.5; };
  Data data([&](double a, double, std::size_t i) { return truth(a) + Data::noise(3, i); });
  const Table table = data.table(false);
  const Model model = add_trees(simd(), table, data.task(), {}, data.execution);
  std::vector<double> errors = predict_rows(simd(), table, model, data.rows.data(), Data::kRows);
  for (std::size_t i = 0; i < Data::kRows; ++i) errors[i] -= truth(data.x.data()[data.rows[i]]);
  CHECK_NEAR(dot(errors, errors) / Data::kRows, 0, 0.04);  // the noise has the variance 1 / 3
}

TEST(trees_that_only_memorise_clusters_are_dropped) {
  int kept[2] = {};  // without the clusters, and with them, when a few pass by chance
  for (std::size_t stream = 3; stream < 43; ++stream) {
    Data data([=](double, double, std::size_t i) { return Data::noise(stream, i / 10); });
    for (const bool knows : {false, true}) {
      kept[knows] +=
          !add_trees(simd(), data.table(knows), data.task(), {}, data.execution).trees.empty();
    }
  }
  CHECK_NEAR(kept[0], 40, 1);
  CHECK_NEAR(kept[1], 0, 4);
}

TEST(a_corner_is_learnt_to_its_edges) {
  Data data([](double a, double b, std::size_t) { return a > 0.3 && b > -0.4 ? 2.0 : 0.0; });
  const Table table = data.table(false);
  const Model model = fit_smooth(simd(), table, data.task(), {}, {}, data.execution);
  std::vector<double> found(Data::kRows);
  const View view{data.x.data(), Data::kRows, 3, 1, Data::kRows, {}};
  predict(simd(), {model}, view, nullptr, found.data(), data.execution);
  for (std::size_t i = 0; i < Data::kRows; ++i) CHECK_NEAR(found[i], data.y[i], 0.01);
}

}  // namespace learning
