// The direct path's loop over rows and queries.
#pragma once

#include "simd/shapes.hpp"

namespace catebounds {
namespace {

/// Queries served by each load of a row. Their pairs of sums fill one batch.
constexpr std::size_t kTogether = kLanes / 2;

template <class Form, class D, std::size_t Q, bool Corrected>
void scan_together(const Rows& rows, const Window& window, const double* queries, std::size_t first,
                   std::size_t last, Sums* __restrict by_block, std::size_t stride,
                   Totals* totals) {
  const std::size_t dims = D::of(rows);
  Batch mass[Q], moment[Q], count[Q];
  for (std::size_t q = 0; q < Q; ++q) mass[q] = moment[q] = count[q] = Batch(0.0);

  for (std::size_t block = first; block < last; ++block) {
    Batch odds[kLanes];
    for (Batch& sum : odds) sum = Batch(0.0);
    const double* row = column(rows, block, 0);
    for (const double* end = row + kBlock; row < end; row += kLanes) {
      Batch k[Q];
      kernel_weights<Form>(row + kX * kBlock, dims, window, queries, k);
      const Batch w = load(row + kWeight * kBlock), wy = w * load(row + kY * kBlock);
      const Batch r = load(row + kOdds * kBlock), ry = r * load(row + kY * kBlock);
      for (std::size_t q = 0; q < Q; ++q) {
        mass[q] = xsimd::fma(k[q], w, mass[q]);
        moment[q] = xsimd::fma(k[q], wy, moment[q]);
        odds[2 * q] = xsimd::fma(k[q], r, odds[2 * q]);
        odds[2 * q + 1] = xsimd::fma(k[q], ry, odds[2 * q + 1]);
        if (Corrected) count[q] = xsimd::fma(k[q], load(row + (kX + dims) * kBlock), count[q]);
      }
    }
    alignas(64) double sums[kLanes];
    xsimd::haddp(odds).store_aligned(sums);
    for (std::size_t q = 0; q < Q; ++q) {
      by_block[block * stride + q] = {sums[2 * q], sums[2 * q + 1]};
    }
  }
  for (std::size_t q = 0; q < Q; ++q) {
    const Sums weight = across_lanes(mass[q], moment[q]);
    totals[q] = {weight, Corrected ? xsimd::reduce_add(count[q]) : weight.mass};
  }
}

template <class Form, class D, bool Corrected>
void scan_all(const Rows& rows, const Window& window, const double* queries, std::size_t count,
              std::size_t first, std::size_t last, Sums* by_block, Totals* totals) {
  std::size_t q = 0;
  for (; q + kTogether <= count; q += kTogether) {
    scan_together<Form, D, kTogether, Corrected>(rows, window, queries + q * rows.dims, first, last,
                                                 by_block + q, count, totals + q);
  }
  for (; q < count; ++q) {
    scan_together<Form, D, 1, Corrected>(rows, window, queries + q * rows.dims, first, last,
                                         by_block + q, count, totals + q);
  }
}

void scan(const Rows& rows, const Window& window, const double* queries, std::size_t count,
          std::size_t first, std::size_t last, Sums* by_block, Totals* totals) {
  with_shape(rows, window, [&](auto form, auto dims) {
    using Form = decltype(form);
    using D = decltype(dims);
    const auto run = is_corrected(rows) ? scan_all<Form, D, true> : scan_all<Form, D, false>;
    run(rows, window, queries, count, first, last, by_block, totals);
  });
}

}  // namespace
}  // namespace catebounds
