#include "smoother/tilt.hpp"

#include <cmath>

#include "data/limits.hpp"

namespace catebounds {

void reweighting_gain(const double* beyond, std::size_t size, double tilt, double* out) {
  const double everywhere = 1 / tilt - 1, above = (tilt - 1 / tilt) / 2;
  for (std::size_t i = 0; i < size; ++i) {
    out[i] = beyond[i] * everywhere + (beyond[i] + std::abs(beyond[i])) * above;
  }
}

void assemble_scores(const ScoreParts& parts, const double* gain, double* shift) {
  for (std::size_t i = 0; i < parts.size; ++i)
    shift[i] = shift[i] * parts.on_others[i] + parts.aipw[i];
  for (std::size_t k = 0; k < parts.own_size; ++k) {
    const auto row = static_cast<std::size_t>(parts.own[k]);
    if (row >= parts.size) require(false, "an arm's row is out of range");
    shift[row] += parts.on_own[k] * gain[k];
  }
}

}  // namespace catebounds
