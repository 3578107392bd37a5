// What each row's scores are made of, at one time or summed up to it.
#pragma once

#include <cstdint>
#include <vector>

#include "runtime/execution.hpp"
#include "survival/walk.hpp"

namespace catebounds::survival {

/// Writes m and Z for each of the rows. Z means nothing for other arms' rows.
void risks_at(const Risk& risk, const std::int64_t* rows, std::size_t count, const Moment& moment,
              double* m, double* z, Execution& execution);

/// Integrals over time, with a value for each of the rows. With g the tilt and q = m > 1 / (1 + g):
struct Areas {
  double *m, *z;
  double* shift;  // of rho - m, which is (1 - m) (1 - 1 / g) if q, and otherwise m (g - 1)
  double* gain;   // of h - Z, which is (1 - Z) (1 - 1 / g) if q, and otherwise Z (g - 1)
};

/// Integrates from 0 over pieces that end at the moments, each within its step. A moment's share is
/// the mean over its piece.
void areas_under(const Risk& risk, const std::int64_t* rows, std::size_t count,
                 const std::vector<Moment>& pieces, double tilt, const Areas& out,
                 Execution& execution);

}  // namespace catebounds::survival
