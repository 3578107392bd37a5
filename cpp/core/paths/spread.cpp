#include "paths/spread.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

namespace catebounds {
namespace {

constexpr std::size_t kSide = Lattice::kCellSide;
// The rows that are spread together. Their factors stay in the first-level cache.
constexpr std::size_t kTogether = 24;
// A cell lies in the middle of a cube of kTaps nodes, and starts this far from its first.
constexpr double kInset = (kTaps - 1 - kSide) / 2.0;

/// For each plane of the cube and each kSide lines in it, how many nodes at either end of the lines
/// are out of every row's reach. They come in whole cache lines.
struct Corners {
  std::size_t skipped[kTaps][kTaps / kSide];

  Corners() {
    const auto gap = [](std::size_t first, std::size_t last) {
      const double after = static_cast<double>(first) - (kInset + kSide);
      return std::max({kInset - static_cast<double>(last), after, 0.0});
    };
    for (std::size_t plane = 0; plane < kTaps; ++plane) {
      for (std::size_t line = 0; line < kTaps; line += kSide) {
        std::size_t nodes = 0;
        while (nodes < kTaps / 2 && std::hypot(gap(plane, plane), gap(line, line + kSide - 1),
                                               gap(nodes, nodes + kSide - 1)) > Lattice::kRadius)
          nodes += kSide;
        skipped[plane][line / kSide] = nodes;
      }
    }
  }
};

/// The factors of some rows of one cell.
struct Factors {
  alignas(64) double along[kTogether][2 * kTaps];  // times the mass, and times the moment
  alignas(64) double lines[kTogether][kTaps], planes[kTogether][kTaps];
  std::size_t count = 0;

  void add_to(double* cube, const Lattice& lattice, const Routines& simd) const {
    static const Corners corners;
    alignas(64) double across[kTogether][kTaps];
    for (std::size_t plane = 0; plane < kTaps; ++plane) {
      for (std::size_t r = 0; r < count; ++r) {
        for (std::size_t k = 0; k < kTaps; ++k) across[r][k] = planes[r][plane] * lines[r][k];
      }
      for (std::size_t line = 0; line < kTaps; line += kSide) {
        const std::size_t skip = 2 * corners.skipped[plane][line / kSide];
        if (skip == kTaps) continue;
        simd.multiply({across[0] + line, kTaps}, {along[0] + skip, 2 * kTaps},
                      {kSide, count, 2 * (kTaps - skip)}, true,
                      cube + plane * lattice.stride(2) + line * lattice.stride(1) + skip,
                      lattice.stride(1));
      }
    }
  }
};

}  // namespace

void spread_by_cells(const Lattice& lattice, const RowStore& rows, std::size_t first,
                     std::size_t last, std::size_t which, double* table, const Routines& simd,
                     Execution& execution) {
  double point[3];
  std::size_t firsts[3];
  // Finds where the point's cube starts: in each column, and in a table.
  const auto locate = [&] {
    std::size_t corner = 0;
    for (std::size_t j = 0; j < 3; ++j) {
      firsts[j] = static_cast<std::size_t>(lattice.position(point, j) - kInset) / kSide * kSide;
      corner += firsts[j] * lattice.stride(j);
    }
    return corner;
  };
  const auto read = [&](std::size_t row) {
    for (std::size_t j = 0; j < 3; ++j) point[j] = rows.at(row, kX + j);
  };
  std::vector<std::pair<std::size_t, std::size_t>> order;
  for (std::size_t row = first; row < last; ++row) {
    read(row);
    if (lattice.holds(point)) order.emplace_back(locate(), row);
  }
  std::sort(order.begin(), order.end());

  Factors factors;
  for (std::size_t k = 0; k < order.size(); ++k) {
    if (k % 256 == 0) execution.poll();
    const std::size_t row = order[k].second;
    read(row);
    const std::size_t corner = locate();
    const std::size_t r = factors.count++;
    double* outs[] = {factors.along[r], factors.lines[r], factors.planes[r]};
    for (std::size_t j = 0; j < 3; ++j) {
      const double offset = lattice.position(point, j) - static_cast<double>(firsts[j]);
      simd.bells(offset * kNodeStep, j == 0, outs[j]);
    }
    const double mass = lattice.scale() * rows.at(row, which), moment = mass * rows.at(row, kY);
    for (std::size_t node = 0; node < kTaps; ++node) {
      factors.along[r][2 * node] *= mass;
      factors.along[r][2 * node + 1] *= moment;
    }
    if (factors.count < kTogether && k + 1 < order.size() && order[k + 1].first == corner) continue;
    factors.add_to(table + corner, lattice, simd);
    factors.count = 0;
  }
}

}  // namespace catebounds
