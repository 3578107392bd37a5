// Random problems, and their bounds by trying every split.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <numeric>
#include <random>
#include <string>
#include <vector>

#include "harness.hpp"
#include "simd/dispatch.hpp"
#include "solvers/bounds.hpp"

using namespace catebounds;

inline std::vector<double> uniform(std::size_t size, double low, double high, unsigned seed) {
  std::mt19937_64 random(seed);
  std::vector<double> values(size);
  for (double& value : values) value = low + (high - low) * std::ldexp(random() >> 11, -53);
  return values;
}

struct Answer {
  std::vector<double> lower, upper, estimate, local_n;
  PathCounts counts;

  std::size_t on(Path path) const { return counts[static_cast<std::size_t>(path)]; }
};

/// Covariates in [-2, 2] and outcomes in [0, 1].
struct Problem {
  std::size_t dims;
  std::vector<double> x, y, odds, weight;
  std::string kernel = "gaussian";
  double bandwidth = 0.5;
  double base = 1;

  Problem(std::size_t size, std::size_t columns, unsigned seed = 1)
      : dims(columns),
        x(uniform(size * dims, -2, 2, seed)),
        y(uniform(size, 0, 1, seed + 100)),
        odds(uniform(size, 0.1, 4, seed + 200)),
        weight(uniform(size, 0.5, 2, seed + 300)) {}

  Arm arm(int threads = 1) const {
    Execution execution(threads);
    return Arm({y.size(), x.data(), y.data(), odds.data(), weight.data()},
               Kernel(kernel, std::vector<double>(dims, bandwidth)), base, {}, execution);
  }

  Answer solve(const std::vector<double>& at, double gamma, const Settings& settings = Settings(),
               int threads = 1, bool balanced = false) const {
    const std::vector<double> blank(at.size() / dims);
    Answer answer{blank, blank, blank, blank, {}};
    const Arm built = arm(threads);
    Execution execution(threads);
    answer.counts = solve_bounds(
        {{&built}, balanced}, {at.data(), blank.size(), dims}, {gamma},
        {answer.lower.data(), answer.upper.data(), answer.estimate.data(), answer.local_n.data()},
        settings, execution);
    return answer;
  }

  double mass(std::size_t i, const double* query) const {
    double k = weight[i];
    for (std::size_t j = 0; j < dims; ++j) {
      const double u = (x[i * dims + j] - query[j]) / bandwidth;
      if (kernel == "gaussian") k *= std::exp(-u * u / 2);
      if (kernel == "uniform") k *= std::abs(u) <= 0.5 ? 1 : 0;
      if (kernel == "epanechnikov") k *= std::max(1 - u * u, 0.0);
    }
    return k;
  }

  /// The weighted mean for every split, with r times `below` under it and `above` over it.
  std::vector<double> splits(const double* query, double below, double above) const {
    std::vector<std::size_t> order(y.size());
    std::iota(order.begin(), order.end(), std::size_t{0});
    std::sort(order.begin(), order.end(), [&](auto a, auto b) { return y[a] < y[b]; });
    std::vector<double> k, means;
    for (const std::size_t i : order) k.push_back(mass(i, query));
    for (std::size_t split = 0; split <= y.size(); ++split) {
      double top = 0, bottom = 0;
      for (std::size_t rank = 0; rank < y.size(); ++rank) {
        const double w = k[rank] * (base + odds[order[rank]] * (rank < split ? below : above));
        top += w * y[order[rank]];
        bottom += w;
      }
      means.push_back(top / bottom);
    }
    return means;
  }
};

inline void check_near(const Answer& actual, const Answer& expected, double tolerance) {
  for (std::size_t q = 0; q < expected.lower.size(); ++q) {
    CHECK_NEAR(actual.lower[q], expected.lower[q], tolerance);
    CHECK_NEAR(actual.upper[q], expected.upper[q], tolerance);
    CHECK_NEAR(actual.estimate[q], expected.estimate[q], tolerance);
    CHECK_NEAR(actual.local_n[q], expected.local_n[q], tolerance * expected.local_n[q]);
  }
}
