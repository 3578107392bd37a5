#include "solvers/bounds.hpp"

#include <algorithm>
#include <limits>
#include <vector>

#include "data/limits.hpp"
#include "paths/sweep.hpp"
#include "runtime/pages.hpp"
#include "runtime/prefetch.hpp"

namespace catebounds {

PathCounts solve_bounds(const Contrast& contrast, const Points& points,
                        const std::vector<double>& gammas, const BoundsOutput& output,
                        const Settings& settings, Execution& execution) {
  contrast.check(points.size);
  const std::size_t count = gammas.size();
  Job job;
  job.arms = contrast.arms;
  job.cycles_per_query = 600.0 * static_cast<double>(count * contrast.arms.size());
  for (const double gamma : gammas) {
    require(gamma >= 1 && gamma <= kMaxGamma, "gamma must lie between 1 and 1e6");
    job.gamma = std::max(job.gamma, gamma);
    job.searches += gamma > 1 ? 2 : 0;
  }

  job.make_solver = [&]() -> Solver {
    // One hint per Gamma, side and arm.
    return [&, hints = std::vector<std::size_t>(4 * count, kNoHint)](
               std::size_t row, std::vector<Evaluator>& arms, bool afresh) mutable {
      if (afresh) std::fill(hints.begin(), hints.end(), kNoHint);
      const LocalContrast here(contrast, row, arms, job.gamma);
      const bool empty = here.is_empty();
      constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
      output.local_n[row] = here.local_n();
      output.estimate[row] = empty ? kNaN : here.estimate();
      for (std::size_t g = 0; g < count; ++g) {
        if (g % 256 == 255) execution.poll();
        const std::size_t at = row * count + g;
        output.lower[at] = empty ? kNaN : here.bound<Side::kLower>(gammas[g], &hints[4 * g]);
        output.upper[at] = empty ? kNaN : here.bound<Side::kUpper>(gammas[g], &hints[4 * g + 2]);
      }
    };
  };
  job.announce = [&](std::size_t row) {
    for (const double* array : {output.local_n, output.estimate}) prefetch(array + row);
    for (const double* array : {output.lower, output.upper}) prefetch(array + row * count);
  };
  job.copy = [&](std::size_t to, std::size_t from) {
    output.local_n[to] = output.local_n[from];
    output.estimate[to] = output.estimate[from];
    std::copy_n(output.lower + from * count, count, output.lower + to * count);
    std::copy_n(output.upper + from * count, count, output.upper + to * count);
  };
  for (double* array : {output.local_n, output.estimate})
    touch_pages(array, points.size * sizeof(double), execution);
  for (double* array : {output.lower, output.upper})
    touch_pages(array, points.size * count * sizeof(double), execution);
  return sweep(job, points, settings, execution);
}

}  // namespace catebounds
