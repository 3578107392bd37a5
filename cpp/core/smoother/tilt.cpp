#include "smoother/tilt.hpp"

#include <cmath>

#include "data/limits.hpp"

namespace catebounds {
namespace {

auto gain_at(double tilt) {
  return [everywhere = 1 / tilt - 1, above = (tilt - 1 / tilt) / 2](double beyond) {
    return beyond * everywhere + (beyond + std::abs(beyond)) * above;
  };
}

template <class Shift, class Gain>
void assemble(const ScoreParts parts, const Shift& shift, const Gain& gain, double* out) {
  for (std::size_t i = 0; i < parts.size; ++i)
    out[i] = shift(i) * parts.on_others[i] + parts.aipw[i];
  for (std::size_t k = 0; k < parts.own_size; ++k) {
    const auto row = static_cast<std::size_t>(parts.own[k]);
    if (row >= parts.size) require(false, "an arm's row is out of range");
    out[row] += parts.on_own[k] * gain(k, row);
  }
}

}  // namespace

void reweighting_gain(const double* beyond, std::size_t size, double tilt, double* out) {
  const auto gain = gain_at(tilt);
  for (std::size_t i = 0; i < size; ++i) out[i] = gain(beyond[i]);
}

void assemble_scores(const ScoreParts& parts, const double* gain, double* shift) {
  const auto of_row = [=](std::size_t i) { return shift[i]; };
  const auto of_own = [=](std::size_t k, std::size_t) { return gain[k]; };
  assemble(parts, of_row, of_own, shift);
}

void tabled_scores(const ScoreParts& parts, const Tables& tables, double tilt, double* out) {
  const auto gain = gain_at(tilt);
  const auto of_row = [&](std::size_t i) { return tables.shift[tables.table[i]]; };
  const auto of_own = [&](std::size_t k, std::size_t row) {
    return gain(tables.residual[k] - tables.quantile[tables.table[row]]);
  };
  assemble(parts, of_row, of_own, out);
}

}  // namespace catebounds
