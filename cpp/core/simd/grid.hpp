// The loops of the grid path: see paths/grid.hpp.
#pragma once

#include "simd/exp2.hpp"

namespace catebounds {
namespace {

/// Each lane's node, in bandwidths from the first: once each, or twice for a mass and its moment.
struct NodePlaces {
  alignas(64) double single[kTaps], paired[2 * kTaps], is_moment[8];
  constexpr NodePlaces() : single{}, paired{}, is_moment{0, 1, 0, 1, 0, 1, 0, 1} {
    for (std::size_t k = 0; k < kTaps; ++k) {
      single[k] = paired[2 * k] = paired[2 * k + 1] = kNodeStep * static_cast<double>(k);
    }
  }
};
constexpr NodePlaces kNodePlaces;

/// Batches of a line that stay in registers together.
constexpr std::size_t kHeld = 8;

void bells(double offset, bool paired, double* out) {
  const double* places = paired ? kNodePlaces.paired : kNodePlaces.single;
  for (std::size_t k = 0; k < (paired ? 2 : 1) * kTaps; k += kLanes) {
    const Batch u = load(places + k) - offset;
    exp2_negative(u * u * Batch(-1.4426950408889634)).store_aligned(out + k);
  }
}

void spread(const Stencil& stencil, double mass, double moment, double* table) {
  const auto is_moment = load(kNodePlaces.is_moment) > Batch(0.0);
  const Batch value = xsimd::select(is_moment, Batch(moment), Batch(mass));
  for (std::size_t first = 0; first < 2 * kTaps; first += kHeld * kLanes) {
    Batch along[kHeld];
    for (std::size_t v = 0; v < kHeld; ++v)
      along[v] = value * load(stencil.along + first + v * kLanes);
    for (std::size_t line = 0, lines = stencil.lines; line < lines; ++line) {
      double* nodes = table + stencil.starts[line] + first;
      const Batch across(stencil.across[line]);
      for (std::size_t v = 0; v < kHeld; ++v) {
        xsimd::fma(across, along[v], load(nodes + v * kLanes)).store_aligned(nodes + v * kLanes);
      }
    }
  }
}

Sums collect(const Stencil& stencil, const double* table) {
  Batch total(0.0);
  for (std::size_t first = 0; first < 2 * kTaps; first += kHeld * kLanes) {
    Batch sums[kHeld];
    for (Batch& sum : sums) sum = Batch(0.0);
    for (std::size_t line = 0; line < stencil.lines; ++line) {
      const double* nodes = table + stencil.starts[line] + first;
      const Batch across(stencil.across[line]);
      for (std::size_t v = 0; v < kHeld; ++v)
        sums[v] = xsimd::fma(across, load(nodes + v * kLanes), sums[v]);
    }
    for (std::size_t v = 0; v < kHeld; ++v) {
      total = xsimd::fma(sums[v], load(stencil.along + first + v * kLanes), total);
    }
  }
  const auto is_moment = load(kNodePlaces.is_moment) > Batch(0.0);
  return across_lanes(xsimd::select(is_moment, Batch(0.0), total),
                      xsimd::select(is_moment, total, Batch(0.0)));
}

}  // namespace
}  // namespace catebounds
