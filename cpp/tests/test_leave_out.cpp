#include <algorithm>
#include <cmath>
#include <numeric>
#include <string>
#include <utility>
#include <vector>

#include "problem.hpp"
#include "solvers/leave_out.hpp"

namespace {

Problem sorted_problem(std::size_t dims) {
  Problem problem(150, dims);
  std::sort(problem.y.begin(), problem.y.end());
  problem.bandwidth = 1.5;
  return problem;
}

Loss loss_of(const Problem& problem, const std::string& simd, std::vector<double> labels,
             bool gradient, int threads = 2) {
  LeaveOut request{std::vector<Index>(problem.y.size()), std::move(labels), gradient};
  std::iota(request.scored.begin(), request.scored.end(), Index{0});
  Execution execution(threads);
  return leave_out_loss(problem.arm(), request, Settings(simd), execution);
}

/// Leaves out runs of `together` rows.
double plain_loss(const Problem& problem, std::size_t together) {
  double loss = 0;
  for (std::size_t i = 0; i < problem.y.size(); ++i) {
    double top = 0, bottom = 0;
    for (std::size_t j = 0; j < problem.y.size(); ++j) {
      if (i / together == j / together) continue;
      const double mass = problem.mass(j, &problem.x[i * problem.dims]);
      top += mass * problem.y[j];
      bottom += mass;
    }
    loss += problem.weight[i] * std::pow(top / bottom - problem.y[i], 2);
  }
  return loss;
}

}  // namespace

TEST(the_loss_is_that_of_refitting_without_each_row_or_group) {
  std::vector<double> labels;
  for (std::size_t i = 0; i < 150; ++i) labels.push_back(static_cast<double>(i / 10));
  for (const auto& set : instruction_sets()) {
    for (const std::string& kernel : Kernel::names()) {
      Problem problem = sorted_problem(1);
      problem.kernel = kernel;
      CHECK_NEAR(loss_of(problem, set.name, {}, false).value, plain_loss(problem, 1), 1e-7);
      CHECK_NEAR(loss_of(problem, set.name, labels, false).value, plain_loss(problem, 10), 1e-7);
    }
  }
}

TEST(the_gradient_matches_a_finite_difference) {
  Problem wider = sorted_problem(4), narrower = wider;
  wider.bandwidth *= std::exp(1e-4);
  narrower.bandwidth *= std::exp(-1e-4);
  const double slope = (plain_loss(wider, 1) - plain_loss(narrower, 1)) / 2e-4;
  for (const auto& set : instruction_sets()) {
    const auto gradient = loss_of(sorted_problem(4), set.name, {}, true).gradient;
    CHECK_NEAR(std::accumulate(gradient.begin(), gradient.end(), 0.0), slope, 1e-6);
  }
}

TEST(the_loss_has_the_same_bits_on_any_number_of_threads) {
  Problem problem(2000, 2);
  for (const bool gradient : {false, true}) {
    const Loss alone = loss_of(problem, "", {}, gradient, 1);
    for (const int threads : {2, 3, 7}) {
      const Loss shared = loss_of(problem, "", {}, gradient, threads);
      CHECK(shared.value == alone.value && shared.gradient == alone.gradient);
    }
  }
}

TEST(a_bandwidth_that_isolates_rows_costs_twice_the_variance) {
  Problem problem = sorted_problem(2);
  problem.bandwidth = 1e-9;
  double mass = 0, moment = 0, expected = 0;
  for (std::size_t i = 0; i < problem.y.size(); ++i) {
    mass += problem.weight[i];
    moment += problem.weight[i] * problem.y[i];
  }
  for (std::size_t i = 0; i < problem.y.size(); ++i) {
    expected += 2 * problem.weight[i] * std::pow(problem.y[i] - moment / mass, 2);
  }
  for (const bool gradient : {false, true}) {
    CHECK_NEAR(loss_of(problem, "", {}, gradient).value, expected, 1e-7);
  }
}
