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

/// Four rows of two batches stay in registers while their terms are added.
template <bool kAdds>
void multiply_tiles(Matrix a, Matrix b, ProductSize size, double* out, std::size_t stride) {
  for (std::size_t row = 0; row < size.rows; row += 4) {
    for (std::size_t first = 0; first < size.columns; first += 2 * kLanes) {
      double* tile = out + row * stride + first;
      Batch sums[4][2];
      for (std::size_t i = 0; i < 4; ++i) {
        for (std::size_t v = 0; v < 2; ++v)
          sums[i][v] = kAdds ? load(tile + i * stride + v * kLanes) : Batch(0.0);
      }
      const double *left = a.data + row, *right = b.data + first;
      for (std::size_t term = 0; term < size.depth; ++term) {
        const Batch low = Batch::load_unaligned(right + term * b.stride);
        const Batch high = Batch::load_unaligned(right + term * b.stride + kLanes);
        for (std::size_t i = 0; i < 4; ++i) {
          const Batch factor(left[term * a.stride + i]);
          sums[i][0] = xsimd::fma(factor, low, sums[i][0]);
          sums[i][1] = xsimd::fma(factor, high, sums[i][1]);
        }
      }
      for (std::size_t i = 0; i < 4; ++i) {
        for (std::size_t v = 0; v < 2; ++v)
          sums[i][v].store_aligned(tile + i * stride + v * kLanes);
      }
    }
  }
}

void multiply(const Matrix& a, const Matrix& b, const ProductSize& size, bool adds, double* out,
              std::size_t stride) {
  (adds ? multiply_tiles<true> : multiply_tiles<false>)(a, b, size, out, stride);
}

}  // namespace
}  // namespace catebounds
