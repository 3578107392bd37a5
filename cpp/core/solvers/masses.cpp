#include "solvers/masses.hpp"

#include <algorithm>

#include "data/limits.hpp"

namespace catebounds {

void kernel_masses(const Arm& arm, const Points& points, double* masses, const Settings& settings,
                   Execution& execution) {
  require(points.dims == arm.kernel().dims(), "queries need one column per covariate");
  require(std::all_of(points.data, points.data + points.size * points.dims, in_range),
          "queries must be finite and within 1e100");
  const Rows& rows = arm.rows().view();
  const std::size_t size = arm.rows().size();
  execution.run(
      points.size, 4.0 * static_cast<double>(points.size * size), [&](std::size_t q, int) {
        alignas(64) double block[kBlock];
        for (std::size_t b = 0; b < rows.blocks; ++b) {
          settings.simd->weigh(rows, arm.kernel().window(), points.data + q * points.dims, kWeight,
                               b, b + 1, block);
          std::copy_n(block, std::min(kBlock, size - b * kBlock), masses + q * size + b * kBlock);
        }
      });
}

}  // namespace catebounds
