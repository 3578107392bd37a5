// The loops that turn an arm's rows into scores for one Gamma. _scores/arm.py has the formulas.
#pragma once

#include <cstddef>
#include <cstdint>

namespace catebounds {

/// What an arm's scores share across Gammas. The last two have a value for each of its own rows.
struct ScoreParts {
  std::size_t size, own_size;
  const double *aipw, *on_others, *on_own;
  const std::int64_t* own;
};

/// Writes h - Y, from Y - q.
void reweighting_gain(const double* beyond, std::size_t size, double tilt, double* out);

/// Turns rho - m, in place, into the scores. `gain` is h - Y.
void assemble_scores(const ScoreParts& parts, const double* gain, double* shift);

}  // namespace catebounds
