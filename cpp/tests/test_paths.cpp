#include "damage.hpp"
#include "problem.hpp"

TEST(the_series_matches_the_direct_path) {
  Problem problem(3000, 1);
  problem.bandwidth = 0.05;
  const std::vector<double> at = uniform(300, -2, 2, 5);
  for (const auto& set : instruction_sets()) {
    for (const bool balanced : {false, true}) {
      const Answer series = problem.solve(at, 30, Settings(set.name, "series"), 1, balanced);
      CHECK(series.on(Path::kSeries) == at.size());
      check_near(series, problem.solve(at, 30, Settings(set.name, "direct"), 1, balanced), 1e-11);
    }
  }
}

TEST(the_grid_matches_the_direct_path) {
  for (const std::size_t dims : {1, 2, 3}) {
    Problem problem(1000, dims);
    problem.bandwidth = dims == 3 ? 1.0 : 0.2;
    for (double& x : problem.x) x = x * x * x / 4;  // crowded in the middle, and thin outside
    const std::vector<double> at = uniform(40 * dims, -1, 1, 5);
    for (const auto& set : instruction_sets()) {
      const Answer grid = problem.solve(at, 30, Settings(set.name, "grid"));
      CHECK(grid.on(Path::kGrid) == 40);
      check_near(grid, problem.solve(at, 30, Settings(set.name, "direct")), 1e-9);
    }
  }
}

TEST(queries_that_fail_the_error_bound_move_to_a_more_careful_path) {
  Problem problem(3000, 1);
  problem.bandwidth = 0.05;
  problem.odds[7] = problem.odds[8] = 1e15;
  const std::vector<double> at = uniform(400, -3.5, 3.5, 5);
  const Answer series = problem.solve(at, 1000, Settings("", "series"));
  for (const Path path : {Path::kSeries, Path::kNearby, Path::kWide, Path::kFar}) {
    CHECK(series.on(path) > 0);
  }
  check_near(series, problem.solve(at, 1000, Settings("", "direct")), 1e-9);
}

TEST(nearby_rows_give_what_all_rows_give) {
  for (const std::string& kernel : Kernel::names()) {
    for (const std::size_t dims : {1, 2, 3}) {
      Problem problem(6000, dims);
      problem.kernel = kernel;
      problem.bandwidth = kernel == "gaussian" ? 0.12 : 0.5;
      const std::vector<double> at = uniform(1200 * dims, 0, 2.1, 5);
      const Answer nearby = problem.solve(at, 4, Settings("", "nearby"));
      CHECK(nearby.on(Path::kNearby) > 600);
      check_near(nearby, problem.solve(at, 4, Settings("", "direct")), 1e-9);
    }
  }
}

TEST(repeated_queries_are_solved_once) {
  for (const std::size_t dims : {1, 2}) {
    std::vector<double> at = uniform(500 * dims, -1.4, 1.4, 5);
    for (double& value : at) value = std::floor(value + 0.5);
    const Answer answer = Problem(100, dims).solve(at, 2);
    CHECK(answer.on(Path::kDirect) == (dims == 1 ? 3u : 9u));
    const std::vector<double> last(at.end() - static_cast<long>(dims), at.end());
    CHECK_NEAR(answer.upper.back(), Problem(100, dims).solve(last, 2).upper[0], 1e-14);
  }
}

TEST(results_are_bit_identical_for_any_number_of_threads) {
  const auto check = [](std::size_t rows, std::size_t dims, std::size_t queries, double bandwidth) {
    Problem problem(rows, dims);
    problem.bandwidth = bandwidth;
    const std::vector<double> at = uniform(queries * dims, -2, 2, 5);
    const Answer serial = problem.solve(at, 3);
    for (const int threads : {2, 5})
      check_near(problem.solve(at, 3, Settings(), threads), serial, 0);
  };
  check(150000, 2, 2, 0.5);    // split by rows
  check(3000, 3, 100, 0.5);    // direct
  check(4000, 2, 1500, 0.05);  // nearby
  check(4000, 1, 5000, 0.05);  // series
  check(20000, 2, 3000, 0.3);  // grid
}

TEST(every_routine_of_the_paths_is_checked) {
  using R = Routines;
  CHECK(are_all_checked(&R::scan, &R::weigh, &R::tilt, &R::expand, &R::coefficients, &R::evaluate));
  CHECK(are_all_checked(&R::exclude, &R::slopes, &R::bells, &R::spread, &R::collect));
  static_assert(sizeof(PathRoutines) == 11 * sizeof(&best), "list the new routine above");
}
