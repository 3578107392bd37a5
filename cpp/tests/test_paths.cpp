#include <algorithm>
#include <cmath>
#include <string>
#include <utility>
#include <vector>

#include "damage.hpp"
#include "paths/grid_plan.hpp"
#include "paths/patch.hpp"
#include "paths/spread.hpp"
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
      CHECK(grid.on(Path::kGrid) + grid.on(Path::kPatch) == 40);
      check_near(grid, problem.solve(at, 30, Settings(set.name, "direct")), 1e-9);
    }
  }
}

TEST(running_sums_match_the_direct_path) {
  for (const char* kernel : {"uniform", "epanechnikov"}) {
    Problem problem(3000, 1);
    problem.kernel = kernel;
    problem.bandwidth = 0.3;
    const std::vector<double> at = uniform(3000, -2.5, 2.5, 5);
    for (const bool balanced : {false, true}) {
      const Answer series = problem.solve(at, 30, Settings("", "series"), 1, balanced);
      CHECK(series.on(Path::kSeries) > 2990);
      check_near(series, problem.solve(at, 30, Settings("", "direct"), 1, balanced), 1e-10);
    }
  }
}

TEST(a_heavy_row_that_leaves_the_window_leaves_no_trace) {
  for (const char* kernel : {"uniform", "epanechnikov"}) {
    Problem problem(3000, 1);
    problem.kernel = kernel;
    problem.x[7] = -0.2;
    problem.odds[7] = 1e13;
    // The first query's window holds that row, and those of the last 200 do not.
    std::vector<double> at = uniform(200, 0.31, 0.45, 5);
    for (int k = 0; k < 100; ++k) at.push_back(0.31 - 0.003 * k);
    const Answer series = problem.solve(at, 3, Settings("", "series"));
    CHECK(series.on(Path::kSeries) >= 200);
    check_near(series, problem.solve(at, 3, Settings("", "direct")), 1e-10);
  }
}

TEST(a_row_is_spread_and_expanded_within_the_stated_errors) {
  const Kernel kernel("gaussian", {1, 1, 1});
  const Lattice lattice(kernel, std::vector<Interval>(3, {-6, 6}));
  Buffer<double> table(lattice.table_size());
  Execution execution(1);
  RowStore rows;
  rows.reset(1, 3, false);
  rows.at(0, kY) = -1;
  rows.at(0, kOdds) = 1;
  Stencil stencil;
  Patch patch;
  for (unsigned seed = 0; seed < 60; ++seed) {
    const Routines& simd = *instruction_sets()[seed % instruction_sets().size()].routines;
    const std::vector<double> row = uniform(3, -0.1 * seed, 0.1 * seed, seed);
    for (std::size_t j = 0; j < 3; ++j) rows.at(0, kX + j) = row[j];
    std::fill_n(table.data(), table.size(), 0.0);
    spread_by_cells(lattice, rows, 0, 1, kOdds, table.data(), simd, execution);
    std::vector<Interval> box;
    for (const double low : uniform(3, -1.5, 0, seed + 100))
      box.push_back({low, low + Patch::kWidth});
    patch.cover(lattice, simd, box);
    for (unsigned k = 0; k < 16; ++k) {
      // The corners first, where a polynomial is at its worst.
      std::vector<double> query = uniform(3, 0, 1, 16 * seed + k);
      double squares = 0;
      for (std::size_t j = 0; j < 3; ++j) {
        query[j] = box[j].low + Patch::kWidth * (k < 8 ? k >> j & 1 : query[j]);
        squares += std::pow(query[j] - row[j], 2);
      }
      const double weight = std::exp(-squares / 2);
      lattice.place(simd, query.data(), stencil);
      patch.place(query.data());
      const Sums plain = simd.collect(stencil, table.data()),
                 expanded = patch.collect(table.data());
      CHECK_NEAR(plain.mass, weight, 5.2e-11 * weight + Lattice::kNearError);
      // A stencil's own factors have a relative error.
      CHECK_NEAR(expanded.mass, plain.mass, Patch::near_error() + 1e-13 * weight);
      CHECK(expanded.moment == -expanded.mass);
    }
  }
}

TEST(crowded_queries_take_patches_and_leave_them_where_rows_are_thin) {
  Problem problem(2000, 3);
  problem.bandwidth = 0.5;
  std::vector<double> at = uniform(3 * 300, 0, 0.8, 5);
  for (const double value : uniform(3 * 300, 2.4, 3.2, 6)) at.push_back(value);
  for (const bool balanced : {false, true}) {
    const Answer direct = problem.solve(at, 5, Settings("", "direct"), 1, balanced);
    for (const auto& set : instruction_sets()) {
      const Answer grid = problem.solve(at, 5, Settings(set.name, "grid"), 1, balanced);
      CHECK(grid.on(Path::kPatch) >= 300 && grid.on(Path::kGrid) > 0);
      check_near(grid, direct, 2e-10);
    }
  }
}

TEST(heavy_rows_beside_the_split_do_not_magnify_the_lattices_error) {
  // They lie just under the upper bound, with a 2,500th of the weight that they would have above.
  // Each turn moves them to another block of their tier.
  for (std::size_t top = 200; top < 200 + 6 * kBlock; top += kBlock) {
    Problem problem(4000, 1);
    problem.bandwidth = 0.2;
    problem.base = 0;
    for (double& y : problem.y) y *= 0.2;
    for (std::size_t i = 0; i < top + kBlock; ++i) {
      problem.x[i] = 0;
      problem.y[i] = i < top ? 1 - 1e-3 * problem.y[i] : 0.5;
      if (i >= top) problem.odds[i] = 1e3;
    }
    const std::vector<double> at = uniform(20, -0.2, 0.2, 5);
    const Answer grid = problem.solve(at, 50, Settings("", "grid"));
    CHECK(grid.on(Path::kGrid) == at.size());
    check_near(grid, problem.solve(at, 50, Settings("", "direct")), 1e-10);
  }
}

TEST(a_heavy_row_counts_from_beyond_a_paths_reach) {
  // Each weighs about as much as all other rows, at this many bandwidths.
  for (const auto& [odds, distance] : {std::pair(1e20, 9.0), std::pair(1e55, 15.5)}) {
    Problem problem(3000, 1);
    problem.bandwidth = 0.05;
    problem.x[7] = 0;
    problem.odds[7] = odds;
    const std::vector<double> at = uniform(20, 0.05 * (distance - 1), 0.05 * (distance + 1), 5);
    const Answer direct = problem.solve(at, 2, Settings("", "direct"));
    for (const char* path : {"grid", "series", "nearby"})
      check_near(problem.solve(at, 2, Settings("", path)), direct, 1e-9);
  }
}

TEST(every_path_counts_the_same_decimals_on_a_windows_edge) {
  for (const char* kernel : {"uniform", "epanechnikov"}) {
    Problem problem(1000, 1);
    problem.kernel = kernel;
    problem.bandwidth = 0.2;
    for (double& x : problem.x) x = std::round(30 + 10 * x) / 10;
    for (double tenths = 10; tenths <= 50; ++tenths) {
      const Answer direct = problem.solve({tenths / 10}, 2, Settings("", "direct"));
      for (const char* path : {"series", "nearby"})
        check_near(problem.solve({tenths / 10}, 2, Settings("", path)), direct, 1e-12);
    }
  }
}

TEST(a_grid_keeps_to_its_memory) {
  const auto bytes_of = [](const Arm& arm, const Grid::Layout& layout) {
    const auto tiers = static_cast<double>((arm.rows().size() - 1) / layout.tier_rows + 1);
    return 16 * Lattice::nodes_for(arm.kernel(), layout.rows) * Grid::tables_for(arm, tiers);
  };
  Execution execution(1);
  for (const std::size_t dims : {2, 3}) {
    const Arm arm = Problem(20000, dims).arm();
    const std::vector<double> at = uniform(20000 * dims, -2, 2, 5);
    const Queries queries({at.data(), 20000, dims}, false, execution);
    const auto planned = [&](double bytes) {
      return bytes_of(arm,
                      plan_grid(arm, queries, {20000, 2, 8, 1, bytes}, HUGE_VAL).value().layout);
    };
    const double limit = planned(1e12) / 2;
    CHECK(planned(limit) <= limit);
  }
  Problem line(20000, 1);
  line.bandwidth = 0.004;
  const Arm kept = prepare_for_small_calls(line.arm(), *Settings().simd, execution);
  CHECK(kept.grid() && bytes_of(kept, kept.grid()->layout()) <= kKeptBytesPerRow * 20000);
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

TEST(a_search_that_could_end_in_several_blocks_ends_in_the_same_on_any_threads) {
  // Bounds then sit on an outcome that many blocks share, and only rounding tells those apart.
  Problem problem(8000, 1);
  problem.bandwidth = 0.1;
  for (std::size_t i = 0; i < problem.y.size(); ++i) problem.y[i] = 0.3 * std::floor(problem.x[i]);
  const std::vector<double> at = uniform(5000, -2, 2, 5);
  for (const char* kernel : {"gaussian", "epanechnikov"}) {
    problem.kernel = kernel;
    check_near(problem.solve(at, 200, Settings(), 7), problem.solve(at, 200), 0);
  }
}

TEST(every_routine_of_the_paths_is_checked) {
  using R = Routines;
  CHECK(are_all_checked(&R::scan, &R::weigh, &R::tilt, &R::expand, &R::coefficients, &R::evaluate));
  CHECK(are_all_checked(&R::exclude, &R::slopes, &R::bells, &R::spread, &R::collect, &R::multiply));
  static_assert(sizeof(PathRoutines) == 12 * sizeof(&best), "list the new routine above");
}
