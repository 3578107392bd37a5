#include "smoother/pool.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

namespace catebounds {
namespace {

// In bandwidths. The interpolant of the kernel's square is then right to 1e-11 of itself at six
// bandwidths from a query, and to rounding nearby.
constexpr double kCellWidth = 0.5;
// Cells are cut at this many rows too, so that a wide bandwidth still leaves work to share.
constexpr std::size_t kCellRows = std::size_t{1} << 14;
constexpr double kPi = 3.141592653589793;

struct Cell {
  std::size_t first, last, out;
};

double angle(std::size_t node) { return kPi * (1 - (static_cast<double>(node) + 0.5) / kNodes); }

}  // namespace

Pool::Pool(const Scores& scores, const Channels& channels, double bandwidth, const Routines& simd,
           Execution& execution)
    : count_(channels.count) {
  const double* x = scores.x;
  std::vector<Cell> cells;
  std::size_t size = 0;
  for (std::size_t first = 0; first < scores.size; first = cells.back().last) {
    const double* end = x + std::min(scores.size, first + kCellRows);
    const auto inside = [&](double value) { return value - x[first] <= kCellWidth * bandwidth; };
    const auto last = static_cast<std::size_t>(std::partition_point(x + first, end, inside) - x);
    cells.push_back({first, last, size});
    size += std::min(last - first, kNodes);
  }
  stride_ = (size + 7) / 8 * 8;
  strips_.reset(stride_ * count_);
  for (std::size_t k = 0; k < count_; ++k) {
    std::fill(strips_.data() + k * stride_ + size, strips_.data() + (k + 1) * stride_,
              k == 0 ? x[scores.size - 1] : 0.0);
  }
  // Lagrange polynomials in terms of Chebyshev's: L_k = sum_p (2 - [p = 0]) T_p(node_k) T_p / N.
  double lagrange[kNodes][kNodes];
  for (std::size_t k = 0; k < kNodes; ++k) {
    for (std::size_t p = 0; p < kNodes; ++p) {
      lagrange[k][p] = (p == 0 ? 1 : 2) * std::cos(static_cast<double>(p) * angle(k)) / kNodes;
    }
  }

  const double cycles = 10.0 * static_cast<double>(scores.size * count_);
  execution.run(cells.size(), cycles, [&](std::size_t task, int) {
    const Cell& cell = cells[task];
    double* out = strips_.data() + cell.out;
    Buffer<double> rows(count_ * kStrip), terms(kNodes * kStrip);
    if (cell.last - cell.first <= kNodes) {
      channels.fill(cell.first, cell.last, rows.data());
      for (std::size_t k = 0; k < count_; ++k) {
        std::copy_n(&rows[k * kStrip], cell.last - cell.first, out + k * stride_);
      }
      return;
    }
    const double low = x[cell.first], half = (x[cell.last - 1] - low) / 2;
    const double centre = low + half;
    std::vector<double> moments((count_ - 1) * kNodes, 0.0);
    for (std::size_t first = cell.first; first < cell.last; first += kStrip) {
      const std::size_t length =
          channels.fill(first, std::min(first + kStrip, cell.last), rows.data());
      simd.chebyshev(rows.data(), centre, half > 1e-300 ? 1 / half : 0, length, terms.data());
      simd.dots({&rows[kStrip], kStrip, count_ - 1}, {terms.data(), kStrip, kNodes}, length,
                moments.data());
    }
    for (std::size_t node = 0; node < kNodes; ++node) {
      out[node] = std::clamp(centre + half * std::cos(angle(node)), low, x[cell.last - 1]);
      for (std::size_t k = 1; k < count_; ++k) {
        double sum = 0;
        for (std::size_t p = 0; p < kNodes; ++p)
          sum += lagrange[node][p] * moments[(k - 1) * kNodes + p];
        out[k * stride_ + node] = sum;
      }
    }
  });
}

std::pair<std::size_t, std::size_t> Pool::between(double low, double high) const {
  const double *begin = strips_.data(), *end = begin + stride_;
  const auto first = static_cast<std::size_t>(std::lower_bound(begin, end, low) - begin);
  const auto last = static_cast<std::size_t>(std::upper_bound(begin, end, high) - begin);
  return {first / 8 * 8, (last + 7) / 8 * 8};
}

}  // namespace catebounds
