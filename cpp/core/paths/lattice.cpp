#include "paths/lattice.hpp"

#include <cmath>
#include <limits>
#include <vector>

namespace catebounds {
namespace {

// Four nodes fill a cache line, and lines of a stencil start on one.
constexpr std::size_t kAlignment = 4;
constexpr std::size_t kRegionSide = 2 * Lattice::kRadius;
static_assert(2 * Lattice::kRadius + kAlignment == kTaps);

double side_for(const Kernel& kernel, const Interval& interval, std::size_t j) {
  const double inside = interval.length() * kernel.axis(j).inverse / kNodeStep;
  return std::ceil((inside + kTaps + 2) / kAlignment) * kAlignment;
}

}  // namespace

double Lattice::nodes_for(const Kernel& kernel, const std::vector<Interval>& box) {
  double nodes = 1;
  for (std::size_t j = 0; j < box.size(); ++j) {
    const double side = side_for(kernel, box[j], j);
    if (!(box[j].length() >= 0 && side <= kMaxSide)) return std::numeric_limits<double>::infinity();
    nodes *= side;
  }
  return nodes;
}

Lattice::Lattice(const Kernel& kernel, const std::vector<Interval>& box) : box_(box) {
  for (std::size_t j = 0; j < box.size(); ++j) {
    per_node_[j] = kernel.axis(j).inverse / kNodeStep;
    sides_[j] = static_cast<std::size_t>(side_for(kernel, box[j], j));
    region_sides_[j] = sides_[j] / kRegionSide + 1;
    scale_ *= kNodeStep * 0.7978845608028654;
  }
}

void Lattice::place(const Routines& simd, const double* point, Stencil& stencil) const {
  alignas(64) double factors[kMaxDims][kTaps];
  std::size_t firsts[kMaxDims] = {};
  double offsets[kMaxDims] = {};  // of the point from the first node, in nodes
  for (std::size_t j = 0; j < box_.size(); ++j) {
    const double at = position(point, j);
    firsts[j] = static_cast<std::size_t>(at) - kRadius;
    if (j == 0) firsts[j] -= firsts[j] % kAlignment;
    offsets[j] = at - static_cast<double>(firsts[j]);
    simd.bells(offsets[j] * kNodeStep, j == 0, j == 0 ? stencil.along : factors[j]);
  }
  std::size_t lines = 0;
  const auto add_plane = [&](std::size_t plane, double factor, double radius) {
    const auto last = static_cast<std::size_t>(offsets[1] + radius);
    for (auto k = static_cast<std::size_t>(std::ceil(offsets[1] - radius)); k <= last; ++k) {
      stencil.starts[lines] = 2 * ((plane * sides_[1] + firsts[1] + k) * sides_[0] + firsts[0]);
      stencil.across[lines++] = factor * factors[1][k];
    }
  };
  if (box_.size() == 1) {
    stencil.starts[lines] = 2 * firsts[0];
    stencil.across[lines++] = 1;
  } else if (box_.size() == 2) {
    add_plane(0, 1, kRadius);
  } else {
    for (std::size_t k = 0; k <= 2 * kRadius; ++k) {
      const double gap = static_cast<double>(k) - offsets[2], rest = kRadius * kRadius - gap * gap;
      if (rest >= 0) add_plane(firsts[2] + k, factors[2][k], std::sqrt(rest));
    }
  }
  stencil.lines = lines;
}

std::size_t Lattice::locality(const double* point) const {
  std::size_t key = 0;
  for (std::size_t j = box_.size(); j-- > 0;) {
    key = key * sides_[j] + static_cast<std::size_t>(position(point, j)) / (j == 0 ? 1 : 8);
  }
  return key;
}

std::size_t Lattice::region(const double* point) const {
  std::size_t key = 0;
  for (std::size_t j = box_.size(); j-- > 0;) {
    key = key * region_sides_[j] + static_cast<std::size_t>(position(point, j)) / kRegionSide;
  }
  return key;
}

void Lattice::add_neighbours(std::vector<double>& by_region) const {
  std::size_t stride = 1;
  for (const std::size_t side : region_sides_) {
    const std::vector<double> before = by_region;
    for (std::size_t i = 0; i < before.size(); ++i) {
      if (i / stride % side > 0) by_region[i] += before[i - stride];
      if (i / stride % side + 1 < side) by_region[i] += before[i + stride];
    }
    stride *= side;
  }
}

}  // namespace catebounds
