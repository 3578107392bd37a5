#include "survival/rows.hpp"

#include <algorithm>
#include <cstdint>
#include <vector>

namespace catebounds::survival {
namespace {

constexpr std::size_t kTaskRows = 8 * kWalked;

/// Calls visit(walk, first, size) on each strip of the rows, with the walk at its start.
template <class Visit>
void for_each_strip(const Risk& risk, const std::int64_t* rows, std::size_t count,
                    Execution& execution, const Visit& visit) {
  risk.check(rows, count);
  const double cycles = 8.0 * static_cast<double>(count * risk.follow_up.steps);
  execution.run((count + kTaskRows - 1) / kTaskRows, cycles, [&](std::size_t task, int) {
    Walk walk(risk);
    const std::size_t end = std::min(count, (task + 1) * kTaskRows);
    for (std::size_t first = task * kTaskRows; first < end; first += kWalked) {
      const std::size_t size = std::min(kWalked, end - first);
      walk.start(rows + first, size, 0, size);
      visit(walk, first, size);
    }
  });
}

}  // namespace

void risks_at(const Risk& risk, const std::int64_t* rows, std::size_t count, const Moment& moment,
              double* m, double* z, Execution& execution) {
  check_moments({moment}, risk.follow_up.steps);
  const auto visit = [&](Walk& walk, std::size_t first, std::size_t size) {
    Lane predicted, augmented;
    walk.advance_to(moment.step);
    walk.read(moment, predicted, augmented);
    std::copy_n(predicted.begin(), size, m + first);
    std::copy_n(augmented.begin(), size, z + first);
  };
  for_each_strip(risk, rows, count, execution, visit);
}

void areas_under(const Risk& risk, const std::int64_t* rows, std::size_t count,
                 const std::vector<Moment>& pieces, double tilt, const Areas& out,
                 Execution& execution) {
  check_moments(pieces, risk.follow_up.steps);
  const double threshold = 1 / (1 + tilt);
  const auto visit = [&](Walk& walk, std::size_t first, std::size_t size) {
    // The risk only rises, so each integral is one part below the threshold and one above it.
    Lane m, z, low_m{}, low_z{}, high_m{}, high_z{}, high_time{};
    double begin = 0;
    for (const Moment& piece : pieces) {
      const double length = piece.time - begin;
      if (!(length > 0)) continue;
      walk.advance_to(piece.step);
      walk.average(begin, piece, m, z);
      Lane high;
      for (std::size_t i = 0; i < size; ++i) high[i] = m[i] > threshold ? length : 0.0;
      for (std::size_t i = 0; i < size; ++i) {
        low_m[i] += (length - high[i]) * m[i];
        low_z[i] += (length - high[i]) * z[i];
        high_m[i] += high[i] * m[i];
        high_z[i] += high[i] * z[i];
        high_time[i] += high[i];
      }
      begin = piece.time;
    }
    for (std::size_t i = 0; i < size; ++i) {
      out.m[first + i] = low_m[i] + high_m[i];
      out.z[first + i] = low_z[i] + high_z[i];
      out.shift[first + i] = low_m[i] * (tilt - 1) + (high_time[i] - high_m[i]) * (1 - 1 / tilt);
      out.gain[first + i] = low_z[i] * (tilt - 1) + (high_time[i] - high_z[i]) * (1 - 1 / tilt);
    }
  };
  for_each_strip(risk, rows, count, execution, visit);
}

}  // namespace catebounds::survival
