#include "solvers/breakdown.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <vector>

#include "data/limits.hpp"
#include "paths/sweep.hpp"
#include "runtime/pages.hpp"

namespace catebounds {
namespace {

/// A value of log Gamma, and how far the interval then is from reaching the value.
struct Trial {
  double log_gamma, gap;
};

/// The smallest Gamma with gap(Gamma) <= 0, for a gap that never grows and starts above zero.
template <class Gap>
double first_crossing(const Gap& gap, double initial_gap) {
  Trial open{0, initial_gap}, closed{};
  for (double gamma = 2;; gamma = std::min(gamma * gamma, kMaxGamma)) {
    closed = {std::log(gamma), gap(gamma)};
    if (closed.gap <= 0) break;
    if (gamma == kMaxGamma) return std::numeric_limits<double>::infinity();
    open = closed;
  }
  // False position with the Illinois rule: an end that stays put has its gap halved.
  static constexpr double kPrecision = 1e-10;
  const Trial* last_moved = nullptr;
  for (int step = 0; closed.log_gamma - open.log_gamma > kPrecision; ++step) {
    const double length = closed.log_gamma - open.log_gamma;
    // A gap that is flat at zero, or nearly a step, is left to bisection.
    const double share = step < 16 ? open.gap / (open.gap - closed.gap) : 0.5;
    const double advance = std::clamp(share * length, kPrecision / 2, length - kPrecision / 2);
    const double log_gamma = open.log_gamma + advance;
    const Trial trial{log_gamma, gap(std::exp(log_gamma))};
    Trial& moved = trial.gap > 0 ? open : closed;
    if (last_moved == &moved) (trial.gap > 0 ? closed : open).gap /= 2;
    moved = trial;
    last_moved = &moved;
  }
  return std::min(std::exp(closed.log_gamma), kMaxGamma);
}

}  // namespace

PathCounts solve_breakdown(const Contrast& contrast, const Points& points, double value,
                           double* gammas, double* local_n, const Settings& settings,
                           Execution& execution) {
  contrast.check(points.size);
  require(in_range(value), "the value must be finite and within 1e100");
  Job job;
  job.arms = contrast.arms;
  job.gamma = 256;  // most points break down well before; the rest move to a wider path
  job.cycles_per_query = 8000;
  job.searches = 4;  // the later trials of Gamma end in the same tier
  job.make_solver = [&]() -> Solver {
    return [&, hints = std::array<std::size_t, 2>{kNoHint, kNoHint}](
               std::size_t row, std::vector<Evaluator>& arms, bool afresh) mutable {
      if (afresh) hints.fill(kNoHint);
      const LocalContrast start(contrast, row, arms, 1);
      local_n[row] = start.local_n();
      gammas[row] = std::numeric_limits<double>::quiet_NaN();
      if (start.is_empty()) return;
      const double excess = start.estimate() - value;
      const auto gap = [&](double gamma) {
        const LocalContrast here(contrast, row, arms, gamma);
        return excess > 0 ? here.bound<Side::kLower>(gamma, hints.data()) - value
                          : value - here.bound<Side::kUpper>(gamma, hints.data());
      };
      gammas[row] = excess == 0 ? 1.0 : first_crossing(gap, std::abs(excess));
    };
  };
  job.copy = [&](std::size_t to, std::size_t from) {
    gammas[to] = gammas[from];
    local_n[to] = local_n[from];
  };
  for (double* array : {gammas, local_n})
    touch_pages(array, points.size * sizeof(double), execution);
  return sweep(job, points, settings, execution);
}

}  // namespace catebounds
