#include "smoother/zones.hpp"

#include <algorithm>
#include <functional>
#include <numeric>
#include <utility>
#include <vector>

namespace catebounds {
namespace {

std::vector<Index> all_of(std::size_t size) {
  std::vector<Index> numbers(size);
  std::iota(numbers.begin(), numbers.end(), Index{0});
  return numbers;
}

}  // namespace

void cover(const Scores& scores, const double* bandwidths, const Points& points, double reach,
           Execution& execution, const std::function<bool(Zone&)>& take) {
  const std::size_t dims = scores.dims;
  const auto at = [&](Index point, std::size_t j) { return points.data[point * dims + j]; };
  Place inverse{};
  for (std::size_t j = 0; j < dims; ++j) inverse[j] = 1 / bandwidths[j];

  std::vector<Zone> waiting;
  if (points.size > 0) waiting.push_back({all_of(points.size), all_of(scores.size)});
  while (!waiting.empty()) {
    execution.poll();
    Zone zone = std::move(waiting.back());
    waiting.pop_back();
    std::size_t axis = 0;
    for (std::size_t j = 0; j < dims; ++j) {
      zone.low[j] = zone.high[j] = at(zone.points[0], j);
      for (const Index point : zone.points) {
        zone.low[j] = std::min(zone.low[j], at(point, j));
        zone.high[j] = std::max(zone.high[j], at(point, j));
      }
      const double side = (zone.high[j] - zone.low[j]) * inverse[j];
      if (side > zone.side) zone.side = side, axis = j;
    }
    std::size_t kept = 0;
    for (const Index row : zone.rows) {
      double squares = 0;
      for (std::size_t j = 0; j < dims; ++j) {
        const double x = scores.x[j * scores.size + row];
        const double gap = (x - std::min(std::max(x, zone.low[j]), zone.high[j])) * inverse[j];
        squares += gap * gap;
      }
      zone.rows[kept] = row;
      kept += squares <= reach * reach;
    }
    zone.rows.resize(kept);
    if (take(zone)) continue;

    const double high = zone.high[axis], middle = zone.low[axis] / 2 + high / 2;
    Zone below{{}, zone.rows}, above{{}, std::move(zone.rows)};
    for (const Index point : zone.points) {
      const double x = at(point, axis);
      (x > middle || x == high ? above : below).points.push_back(point);
    }
    // The smaller goes first, so that few lists of rows ever wait.
    if (below.points.size() > above.points.size()) std::swap(below, above);
    waiting.push_back(std::move(above));
    waiting.push_back(std::move(below));
  }
}

}  // namespace catebounds
