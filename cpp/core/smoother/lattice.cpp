#include "smoother/lattice.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace catebounds {
namespace {

constexpr std::size_t kWindow = MomentLattice::kWindow, kRun = MomentLattice::kRun;
constexpr double kStep = MomentLattice::kStep;
constexpr double kLayersPerNode = 4;
constexpr double kHalf = kWindow / 2;
constexpr double kRootTwo = 1.4142135623730951;
constexpr double kScale = kStep * 0.7978845608028654;
// Rows in one tile of 4 nodes a side share a run along each axis, and are spread together.
constexpr double kTile = 4, kTileShift = 1.5, kBefore = 12;
constexpr std::size_t kTogether = 64;
// Tiles are numbered from this far before the lattice, which is beyond any row's reach.
constexpr double kMargin = 16;

alignas(64) constexpr double kCounting[kRun] = {0,  1,  2,  3,  4,  5,  6,  7,  8,  9,  10,
                                                11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21,
                                                22, 23, 24, 25, 26, 27, 28, 29, 30, 31};

double tile_along(double position) { return std::floor((position - kTileShift) / kTile); }

/// Nodes from a run's k-th to the tile in its middle.
double gap(std::size_t k) {
  return std::max(std::abs(static_cast<double>(k) - (kRun - 1) / 2.0) - kTile / 2, 0.0);
}

/// Whether this node of a tile's runs is beyond a window's reach of every row in the tile.
bool is_corner(std::size_t b, std::size_t c) {
  return gap(b) * gap(b) + gap(c) * gap(c) > (kHalf + 1) * (kHalf + 1);
}

}  // namespace

MomentLattice::MomentLattice(const Zone& zone, std::size_t dims, const double* bandwidths,
                             int power, const Routines& simd)
    : simd_(simd), dims_(dims), sigma_(1 / std::sqrt(power)), low_(zone.low) {
  for (std::size_t j = 0; j < dims; ++j) {
    inverse_[j] = 1 / (kStep * sigma_ * bandwidths[j]);
    extent_[j] = 8 * std::ceil((position(j, zone.high[j]) + kRun - kHalf + 2) / 8);
  }
}

double MomentLattice::position(std::size_t axis, double x) const {
  return (x - low_[axis]) * inverse_[axis] + kHalf;
}

double MomentLattice::tile(const double* x) const {
  double number = 0;
  for (std::size_t j = dims_; j-- > 0;) {
    number *= extent_[j] / kTile + 2 * kMargin;
    number += tile_along(position(j, x[j])) + kMargin;
  }
  return number;
}

double MomentLattice::layer(const double* x) const {
  return dims_ == 3 ? std::floor(kLayersPerNode * position(1, x[1])) : 0;
}

const double* MomentLattice::bell(double position, double* work, double* out) const {
  const double inverse = kStep * kRootTwo;
  simd_.monomials({kCounting, kRun, 1}, &position, &inverse, kRun, work, out);
  return work + kStrip;
}

void MomentLattice::spread(const Scores& scores, const Channels& channels,
                           const std::vector<std::size_t>& which, const std::vector<Index>& rows,
                           Execution& execution) {
  for (std::size_t j = 0; j < kMaxSmoothed; ++j) size_[j] = static_cast<std::size_t>(extent_[j]);
  // Odd numbers of cache lines, so that a window's runs do not evict each other.
  stride_[0] = 1;
  for (std::size_t j = 1; j < kMaxSmoothed; ++j) stride_[j] = (stride_[j - 1] * size_[j - 1]) | 8;
  slot_size_ = stride_[2] * size_[2];
  values_.reset(slot_size_ * which.size());
  totals_.assign(which.size(), 0.0);

  const auto x = [&](Index row, std::size_t j) { return scores.x[j * scores.size + row]; };
  std::vector<double> tiles(rows.size());
  execution.run_ranges(rows.size(), [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) {
      Place place{};
      for (std::size_t j = 0; j < dims_; ++j) place[j] = x(rows[i], j);
      tiles[i] = tile(place.data());
    }
  });
  const Buffer<Ranked> order = sort_values(tiles.data(), rows.size(), execution);

  // A task takes a few channels, which share the rows' weights. No sum depends on how many.
  const std::size_t shared = dims_ == 2 ? 3 : 1, tasks = (which.size() + shared - 1) / shared;
  const double cycles = 300.0 * static_cast<double>(rows.size() * which.size());
  execution.run(tasks, cycles, [&](std::size_t task, int) {
    const std::size_t from = task * shared, to = std::min(from + shared, which.size());
    std::fill(&values_[from * slot_size_], values_.data() + to * slot_size_, 0.0);
    alignas(64) double work[3 * kStrip], sums[kRun][kRun], runs[kTogether][kRun];
    // Along the later axes, a row of weights for each node.
    alignas(64) double across[2][kRun][kTogether] = {};
    alignas(64) double own[kTogether], on_plane[kTogether][kRun];
    for (std::size_t i = 0, count = 0; i < rows.size(); i += count) {
      execution.poll();
      const auto row = [&](std::size_t r) { return rows[order[i + r].index]; };
      const std::size_t most = std::min(kTogether, rows.size() - i);
      for (count = 1; count < most && order[i + count].value == order[i].value;) ++count;

      // The part [begin, end) of each run lies on the lattice, from the node `corner` on.
      std::size_t begin[kMaxSmoothed] = {}, end[kMaxSmoothed] = {1, 1, 1}, corner = 0;
      Place start{};
      bool touches = true;
      for (std::size_t j = 0; j < dims_; ++j) {
        start[j] = kTile * tile_along(position(j, x(row(0), j))) - kBefore;
        begin[j] = static_cast<std::size_t>(std::max(-start[j], 0.0));
        end[j] = static_cast<std::size_t>(std::clamp<double>(extent_[j] - start[j], 0, kRun));
        corner += stride_[j] * static_cast<std::size_t>(std::max(start[j], 0.0));
        touches = touches && begin[j] < end[j];
      }
      if (!touches) continue;
      for (std::size_t r = 0; r < count; ++r) {
        bell(position(0, x(row(r), 0)) - start[0], work, runs[r]);
        for (std::size_t j = 1; j < dims_; ++j) {
          bell(position(j, x(row(r), j)) - start[j], work, sums[0]);
          for (std::size_t k = 0; k < kRun; ++k) across[j - 1][k][r] = sums[0][k];
        }
      }
      for (std::size_t slot = from; slot < to; ++slot) {
        double total = 0;
        for (std::size_t r = 0; r < count; ++r) total += own[r] = channels.at(which[slot], row(r));
        totals_[slot] += total;
        for (std::size_t c = begin[2]; c < end[2]; ++c) {
          std::size_t low = begin[1], high = end[1];
          while (dims_ == 3 && low < high && is_corner(low, c)) ++low;
          while (dims_ == 3 && low < high && is_corner(high - 1, c)) --high;
          if (low == high) continue;
          for (std::size_t r = 0; r < count; ++r) {
            const double factor = dims_ == 3 ? own[r] * across[1][c][r] : own[r];
            simd_.combine(&factor, {runs[r], 0, 1}, kRun, on_plane[r]);
          }
          const std::size_t length = end[0] - begin[0];
          double* out = &values_[slot * slot_size_ + corner + (c - begin[2]) * stride_[2] +
                                 (low - begin[1]) * stride_[1]];
          const Strips weights{across[0][low], kTogether, high - low};
          if (length == kRun) {
            simd_.mix(weights, {on_plane[0], kRun, count}, kRun, {out, stride_[1], true});
            continue;
          }
          simd_.mix(weights, {on_plane[0], kRun, count}, kRun, {sums[0], kRun});
          for (std::size_t b = 0; b < weights.count; ++b) {
            for (std::size_t a = 0; a < length; ++a)
              out[b * stride_[1] + a] += sums[b][begin[0] + a];
          }
        }
      }
    }
  });
}

void MomentLattice::weigh(double position, std::size_t degree, double (*weights)[kRun]) const {
  alignas(64) double work[3 * kStrip];
  const double* z = bell(position, work, weights[0]);
  for (double& weight : weights[0]) weight *= kScale;
  // Hermite's recurrence, with a factor of sigma for each power.
  for (std::size_t a = 0; a < degree; ++a) {
    const double *before = weights[a > 0 ? a - 1 : 0], *now = weights[a];
    const double slope = kRootTwo * sigma_, back = static_cast<double>(a) * sigma_ * sigma_;
    for (std::size_t k = 0; k < kRun; ++k) {
      weights[a + 1][k] = slope * z[k] * now[k] - back * before[k];
    }
  }
}

void MomentLattice::aim(const double* query, std::size_t degree, Stencil& stencil) const {
  stencil.corner = {};
  stencil.second = position(1, query[1]);
  for (std::size_t j = 0; j < dims_; ++j) {
    const double here = position(j, query[j]);
    std::size_t& first = stencil.corner[j] = static_cast<std::size_t>(here - kHalf + 1);
    if (j == 0) first -= stencil.skipped = first % 4;
    weigh(here - static_cast<double>(first), degree, stencil.weights[j]);
  }
}

Strips MomentLattice::along_second(std::size_t slot, const Node& node) const {
  const std::size_t first = node[0] + node[1] * stride_[1] + node[2] * stride_[2];
  return {&values_[slot * slot_size_ + first], stride_[1], kWindow};
}

void MomentLattice::flatten(const Stencil& stencil, std::size_t slot, std::size_t degree,
                            double* planes) const {
  Strips nodes = along_second(slot, stencil.corner);
  for (std::size_t c = 0; dims_ == 3 && c < kWindow; ++c) {
    simd_.mix({stencil.weights[1][0], kRun, degree + 1}, nodes, kRun,
              {planes + c * kRun, kWindow * kRun});
    if (c + 1 < kWindow) nodes.data += stride_[2];
  }
}

void MomentLattice::moments(const Stencil& stencil, std::size_t slot, std::size_t degree,
                            const double* planes, double* out) const {
  alignas(64) double runs[kBase][kRun];
  const bool is_cube = dims_ == 3;
  for (std::size_t b = 0; b <= (is_cube ? degree : 0); ++b) {
    const Strips plane = is_cube ? Strips{planes + b * kWindow * kRun, kRun, kWindow}
                                 : along_second(slot, stencil.corner);
    simd_.mix({stencil.weights[dims_ - 1][0], kRun, degree + 1 - b}, plane, kRun, {runs[0], kRun});
    for (std::size_t c = 0; b + c <= degree; ++c) {
      double* sums = out + kBase * (b + (is_cube ? kBase : 1) * c);
      const std::size_t count = degree + 1 - b - c;
      std::fill_n(sums, count, 0.0);
      simd_.dots({runs[c], 0, 1}, {stencil.weights[0][0], kRun, count}, kRun, sums);
    }
  }
}

double MomentLattice::rim(const Stencil& stencil, std::size_t slot, const double* planes) const {
  alignas(64) double run[kRun];
  const auto& weights = stencil.weights;
  const Strips nodes = along_second(slot, stencil.corner);
  const Strips plane = dims_ == 3 ? Strips{planes, kRun, kWindow} : nodes;
  const std::size_t last = kWindow - 1;
  double total = 1e-5 * totals_[slot];  // stands for the rows that are far beyond the rim
  const auto add_face = [&](const double* coefficients, const Strips& face) {
    simd_.combine(coefficients, face, kRun, run);
    simd_.dots({run, 0, 1}, {weights[0][0], 0, 1}, kRun, &total);
  };
  for (std::size_t b = 0; dims_ == 3 && b <= last; b += last) {
    add_face(weights[2][0], {nodes.data + b * stride_[1], stride_[2], kWindow});
  }
  const double both[2] = {1, 1};
  add_face(both, {plane.data, last * plane.stride, 2});
  simd_.combine(weights[dims_ - 1][0], plane, kRun, run);
  return total + run[stencil.skipped] + run[stencil.skipped + last];
}

}  // namespace catebounds
