// The matrix products and elementwise loops that the automatic learner is made of.
#pragma once

#include "simd/exp2.hpp"

namespace catebounds {
namespace {

constexpr std::size_t kPassRows = 512;

/// Adds the dot products of A strips with columns k to k + 3 of b, as far as there are any.
template <std::size_t A>
XSIMD_INLINE void tile(const double* strips, const Columns& b, std::size_t k, std::size_t first,
                       std::size_t size, double* out) {
  Batch sums[A][4];
  const double* right[4];
  for (std::size_t j = 0; j < 4; ++j) {
    right[j] = b.data[k + j < b.count ? k + j : k] + first;
    for (std::size_t a = 0; a < A; ++a) sums[a][j] = Batch(0.0);
  }
  for (std::size_t i = 0; i < size; i += kLanes) {
    Batch left[A];
    for (std::size_t a = 0; a < A; ++a) left[a] = load(strips + a * kPassRows + i);
    for (std::size_t j = 0; j < 4; ++j) {
      const Batch value = load(right[j] + i);
      for (std::size_t a = 0; a < A; ++a) sums[a][j] = xsimd::fma(left[a], value, sums[a][j]);
    }
  }
  for (std::size_t a = 0; a < A; ++a) {
    for (std::size_t j = 0; j < 4; ++j) {
      const double sum = xsimd::reduce_add(sums[a][j]);
      if (k + j < b.count) out[a * b.count + k + j] += sum;
    }
  }
}

template <std::size_t A>
void tile_row(const double* const* a, const Columns& b, std::size_t needed, const double* weight,
              std::size_t first, std::size_t size, double* out) {
  alignas(64) double strips[A * kPassRows];
  for (std::size_t j = 0; j < A; ++j) {
    const double* left = a[j] + first;
    for (std::size_t i = 0; i < size; i += kLanes) {
      const Batch value = weight ? load(left + i) * load(weight + first + i) : load(left + i);
      value.store_aligned(strips + j * kPassRows + i);
    }
  }
  for (std::size_t k = 0; k < needed; k += 4) tile<A>(strips, b, k, first, size, out);
}

void products(const Columns& a, const Columns& b, const double* weight, std::size_t size,
              bool lower, double* out) {
  for (std::size_t first = 0; first < size; first += kPassRows) {
    const std::size_t rows = size - first < kPassRows ? size - first : kPassRows;
    for (std::size_t i = 0; i < a.count;) {
      const std::size_t height = a.count - i < 3 ? 1 : 3;
      const std::size_t needed = lower ? b.count - a.count + i + height : b.count;
      const auto run = height == 3 ? tile_row<3> : tile_row<1>;
      run(a.data + i, b, needed, weight, first, rows, out + i * b.count);
      i += height;
    }
  }
}

template <std::size_t A>
XSIMD_INLINE void add_columns(const double* coefficients, const double* const* a, std::size_t begin,
                              std::size_t end, double* out) {
  Batch factors[A];
  const double* columns[A];
  for (std::size_t k = 0; k < A; ++k) {
    factors[k] = Batch(coefficients[k]);
    columns[k] = a[k];
  }
  for (std::size_t i = begin; i < end; i += kLanes) {
    Batch sum = load(out + i);
    for (std::size_t k = 0; k < A; ++k) sum = xsimd::fma(factors[k], load(columns[k] + i), sum);
    sum.store_aligned(out + i);
  }
}

void accumulate(const double* coefficients, const Columns& a, std::size_t begin, std::size_t end,
                double* out) {
  std::size_t k = 0;
  for (; k + 4 <= a.count; k += 4) add_columns<4>(coefficients + k, a.data + k, begin, end, out);
  for (; k < a.count; ++k) add_columns<1>(coefficients + k, a.data + k, begin, end, out);
}

void logistic(const double* log_odds, const double* y, const double* weight, std::size_t size,
              double* residuals, double* curvature) {
  for (std::size_t i = 0; i < size; i += kLanes) {
    const Batch eta = load(log_odds + i), w = load(weight + i);
    const Batch tail =
        exp2_negative(xsimd::min(xsimd::abs(eta), Batch(99.0)) * -1.4426950408889634);
    const Batch large = 1.0 / (tail + 1.0), small = tail * large;
    (w * (load(y + i) - xsimd::select(eta > Batch(0.0), large, small)))
        .store_aligned(residuals + i);
    (w * xsimd::fma(large, small, Batch(1e-9))).store_aligned(curvature + i);
  }
}

void add_clamped(const double* x, double low, double high, double centre, double factor,
                 std::size_t size, double* out) {
  for (std::size_t i = 0; i < size; i += kLanes) {
    const Batch held = xsimd::min(xsimd::max(load(x + i), Batch(low)), Batch(high));
    xsimd::fma(held - centre, Batch(factor), load(out + i)).store_aligned(out + i);
  }
}

void summarise(const double* x, double floor, double origin, std::size_t size, double* out) {
  Batch low(x[0]), high(x[0]), sum(0.0), squares(0.0);
  for (std::size_t i = 0; i < size; i += kLanes) {
    const Batch value = load(x + i), shifted = xsimd::max(value, Batch(floor)) - origin;
    low = xsimd::min(low, value);
    high = xsimd::max(high, value);
    sum += shifted;
    squares = xsimd::fma(shifted, shifted, squares);
  }
  out[0] = xsimd::reduce_min(low);
  out[1] = xsimd::reduce_max(high);
  out[2] = xsimd::reduce_add(sum);
  out[3] = xsimd::reduce_add(squares);
}

void add_leaves(const Columns& x, const double* cuts, const double* leaves, std::size_t size,
                double* out) {
  alignas(64) double places[kStrip];
  for (std::size_t i = 0; i < size; i += kLanes) {
    Batch place(0.0);
    for (std::size_t k = 0; k < x.count; ++k) {
      place += place + xsimd::select(load(x.data[k] + i) > Batch(cuts[k]), Batch(1.0), Batch(0.0));
    }
    place.store_aligned(places + i);
  }
  for (std::size_t i = 0; i < size; ++i) out[i] += leaves[static_cast<int>(places[i])];
}

}  // namespace
}  // namespace catebounds
