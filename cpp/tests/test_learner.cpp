#include <numeric>

#include "harness.hpp"
#include "learner/boost.hpp"
#include "learner/score_test.hpp"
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
};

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
  const Model model = fit_smooth(simd(), table, data.task(), {}, 1, data.execution);
  std::vector<double> found(Data::kRows);
  const View view{data.x.data(), Data::kRows, 3, 1, Data::kRows, {}};
  predict(simd(), {model}, view, nullptr, found.data(), data.execution);
  for (std::size_t i = 0; i < Data::kRows; ++i) CHECK_NEAR(found[i], data.y[i], 0.01);
}

}  // namespace learning
