#include "paths/anchor.hpp"

#include <vector>

namespace catebounds {

// Distances from a very far query all round to the same number, so each row is compared with the
// best so far instead: (x - q)^2 - (a - q)^2 = (x - a)(x - q + a - q).
std::vector<double> nearest_row(const Arm& arm, const double* query, Execution& execution) {
  const RowStore& rows = arm.rows();
  std::vector<double> best(arm.kernel().dims());
  for (std::size_t i = 0; i < rows.size(); ++i) {
    if (i % Execution::kRange == 0) execution.poll();
    double excess = 0;
    for (std::size_t j = 0; j < best.size(); ++j) {
      const double x = rows.at(i, kX + j), scale = arm.kernel().axis(j).inverse;
      excess += ((x - best[j]) * scale) * (((x - query[j]) + (best[j] - query[j])) * scale);
    }
    if (i > 0 && excess >= 0) continue;
    for (std::size_t j = 0; j < best.size(); ++j) best[j] = rows.at(i, kX + j);
  }
  return best;
}

}  // namespace catebounds
