#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>
#include <vector>

#include "problem.hpp"
#include "solvers/breakdown.hpp"

namespace {

void check_against_every_split(const Problem& problem, double gamma) {
  const std::vector<double> at = uniform(5 * problem.dims, -2, 2, 9);
  std::vector<Answer> answers;
  for (const auto& set : instruction_sets()) {
    answers.push_back(problem.solve(at, gamma, Settings(set.name)));
  }
  for (std::size_t q = 0; q < 5; ++q) {
    const auto lower = problem.splits(&at[q * problem.dims], gamma, 1 / gamma);
    const auto upper = problem.splits(&at[q * problem.dims], 1 / gamma, gamma);
    for (const Answer& answer : answers) {
      CHECK_NEAR(answer.lower[q], *std::min_element(lower.begin(), lower.end()), 1e-11);
      CHECK_NEAR(answer.upper[q], *std::max_element(upper.begin(), upper.end()), 1e-11);
    }
  }
}

}  // namespace

TEST(bounds_are_the_extremes_over_all_splits) {
  for (const std::string& kernel : Kernel::names()) {
    for (const std::size_t dims : {1, 2, 3, 5}) {
      for (const std::size_t size : {1, 63, 64, 65, 200}) {
        Problem problem(size, dims);
        problem.kernel = kernel;
        problem.bandwidth = 0.8 * static_cast<double>(dims);
        problem.base = size == 65 ? 0 : 1;
        check_against_every_split(problem, size == 200 ? 1000 : 2.5);
      }
    }
  }
}

TEST(a_row_with_huge_odds_does_not_stop_the_search) {
  for (const std::size_t heavy : {0, 63, 64, 127, 128, 199}) {
    Problem problem(200, 1);
    std::sort(problem.y.begin(), problem.y.end());
    problem.bandwidth = 3;
    for (const double odds : {1e14, 1e15, 3e15, 1e16, 3e16, 1e17}) {
      problem.odds[heavy] = odds;
      check_against_every_split(problem, 1e6);
    }
  }
}

TEST(a_row_of_negligible_weight_does_not_stop_the_search) {
  Problem problem(5, 1);
  problem.x = {0, 100, 0, 0, 0};
  problem.y = {0, 1, 2, 3, 10};
  problem.odds = problem.weight = {1, 1, 1, 1, 1};
  CHECK_NEAR(problem.solve({0}, 3).upper[0], 35.0 / 6, 1e-13);
}

TEST(balanced_bounds_tilt_the_outer_quantile) {
  // At Gamma = 3 the top quarter has weight 1 + 3, and the rest 1 + 1/3.
  Problem problem(4, 1);
  problem.x = {0, 0, 0, 0};
  problem.y = {1, 2, 3, 10};
  problem.odds = problem.weight = {1, 1, 1, 1};
  const Answer answer = problem.solve({0}, 3, Settings(), 1, true);
  CHECK_NEAR(answer.upper[0], (6 * 4.0 / 3 + 10 * 4) / 8, 1e-13);
  CHECK_NEAR(answer.lower[0], (1 * 4 + 15 * 4.0 / 3) / 8, 1e-13);
}

TEST(a_far_query_takes_the_outcome_of_its_nearest_row) {
  const Problem problem(300, 1);
  const auto nearest = std::max_element(problem.x.begin(), problem.x.end()) - problem.x.begin();
  for (const auto& set : instruction_sets()) {
    const Answer answer = problem.solve({1e8, 1e90}, 5, Settings(set.name));
    CHECK(answer.on(Path::kFar) == 2);
    CHECK_NEAR(answer.lower[0], problem.y[nearest], 1e-13);
    CHECK_NEAR(answer.upper[1], problem.y[nearest], 1e-13);
    CHECK(answer.local_n[0] == 0);
  }
}

TEST(the_interval_touches_the_value_at_the_breakdown_gamma) {
  const Problem problem(500, 1);
  const Arm arm = problem.arm();
  const double at = 0.3;
  const auto breakdown = [&](double value) {
    Execution execution(1);
    double gamma, local_n;
    solve_breakdown({{&arm}}, {&at, 1, 1}, value, &gamma, &local_n, Settings(), execution);
    return gamma;
  };
  CHECK_NEAR(problem.solve({at}, breakdown(0.3)).lower[0], 0.3, 1e-9);
  CHECK_NEAR(problem.solve({at}, breakdown(0.95)).upper[0], 0.95, 1e-9);
  CHECK(std::isinf(breakdown(1.5)));
}

TEST(values_out_of_range_are_refused) {
  const auto refuses = [](auto spoil) {
    Problem problem(10, 1);
    spoil(problem);
    return harness::throws<std::invalid_argument>([&] { problem.solve({0}, 2); });
  };
  CHECK(refuses([](Problem& p) { p.x[3] = std::nan(""); }));
  CHECK(refuses([](Problem& p) { p.y[3] = 1e200; }));
  CHECK(refuses([](Problem& p) { p.odds[3] = -1; }));
  CHECK(refuses([](Problem& p) { p.weight[3] = -1; }));
  CHECK(refuses([](Problem& p) { p.bandwidth = 0; }));
  CHECK(harness::throws<std::invalid_argument>([] { Problem(10, 1).solve({0}, 0.5); }));
}
