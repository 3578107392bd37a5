// Row-by-row masses at one query, and the sums taken of them.
#pragma once

#include "simd/shapes.hpp"

namespace catebounds {
namespace {

void weigh(const Rows& rows, const Window& window, const double* query, std::size_t which,
           std::size_t first, std::size_t last, double* masses) {
  with_shape(rows, window, [&](auto form, auto dims) {
    double* __restrict out = masses;
    for (std::size_t block = first; block < last; ++block) {
      const double* row = column(rows, block, 0);
      for (std::size_t i = 0; i < kBlock; i += kLanes, out += kLanes) {
        Batch k[1];
        kernel_weights<decltype(form)>(row + kX * kBlock + i, dims.of(rows), window, query, k);
        (k[0] * load(row + which * kBlock + i)).store_aligned(out);
      }
    }
  });
}

std::size_t tilt(const double* masses, const double* y, double threshold, double below,
                 double above, Sums* sums) {
  Batch mass(0.0), moment(0.0);
  std::size_t count = 0;
  for (std::size_t i = 0; i < kBlock; i += kLanes) {
    const auto is_below = load(y + i) < Batch(threshold);
    const Batch tilted = load(masses + i) * xsimd::select(is_below, Batch(below), Batch(above));
    mass += tilted;
    moment = xsimd::fma(tilted, load(y + i), moment);
    count += xsimd::count(is_below);
  }
  *sums = across_lanes(mass, moment);
  return count;
}

Sums exclude(const Rows& rows, const double* labels, double excluded, double* masses) {
  Batch mass(0.0), moment(0.0);
  for (std::size_t block = 0; block < rows.blocks; ++block) {
    for (std::size_t i = 0; i < kBlock; i += kLanes, labels += kLanes, masses += kLanes) {
      const Batch kept = xsimd::select(load(labels) == Batch(excluded), Batch(0.0), load(masses));
      kept.store_aligned(masses);
      mass += kept;
      moment = xsimd::fma(kept, load(column(rows, block, kY) + i), moment);
    }
  }
  return across_lanes(mass, moment);
}

void slopes(const Rows& rows, const Axis* axes, const double* query, const double* masses,
            double mean, double* out) {
  for (std::size_t j = 0; j < rows.dims; ++j) out[j] = 0;
  // A few blocks at a time, so that their masses stay in cache for every column.
  constexpr std::size_t kStep = 8;
  alignas(64) double residuals[kStep * kBlock];
  for (std::size_t first = 0; first < rows.blocks; first += kStep) {
    const std::size_t blocks = rows.blocks - first < kStep ? rows.blocks - first : kStep;
    for (std::size_t i = 0; i < blocks * kBlock; i += kLanes) {
      const Batch y = load(column(rows, first + i / kBlock, kY) + i % kBlock);
      (load(masses + first * kBlock + i) * (y - mean)).store_aligned(residuals + i);
    }
    for (std::size_t j = 0; j < rows.dims; ++j) {
      Batch sums[2] = {Batch(0.0), Batch(0.0)};
      for (std::size_t block = 0; block < blocks; ++block) {
        const double* x = column(rows, first + block, kX + j);
        for (std::size_t v = 0; v < kBlock / kLanes; ++v) {
          const Batch u = (load(x + v * kLanes) - query[j]) * axes[j].inverse;
          const Batch residual = load(residuals + block * kBlock + v * kLanes);
          sums[v % 2] = xsimd::fma(residual * u, u, sums[v % 2]);
        }
      }
      out[j] += xsimd::reduce_add(sums[0] + sums[1]);
    }
  }
}

}  // namespace
}  // namespace catebounds
