// The loops that turn an arm's rows into scores for one Gamma. _outcomes/scores.py has formulas.
#pragma once

#include <array>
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

/// An outcome whose rows share up to 256 tables of residuals.
struct Tables {
  std::array<double, 256> shift, quantile;  // rho - m and q, for each table
  const std::uint8_t* table;                // for each row
  const double* residual;                   // for each of the arm's own rows
};

/// Both steps above, in one pass that reads rho - m and q from each row's table.
void tabled_scores(const ScoreParts& parts, const Tables& tables, double tilt, double* out);

}  // namespace catebounds
