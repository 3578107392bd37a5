// The small matrix products and elementwise loops that the smoother is made of.
#pragma once

#include "simd/exp2.hpp"

namespace catebounds {
namespace {

template <std::size_t B>
XSIMD_INLINE void dot_with(const double* a, const double* b, std::size_t b_stride, std::size_t size,
                           double* out) {
  Batch sums[B];
  for (Batch& sum : sums) sum = Batch(0.0);
  for (std::size_t i = 0; i < size; i += kLanes) {
    const Batch left = load(a + i);
    for (std::size_t k = 0; k < B; ++k)
      sums[k] = xsimd::fma(left, load(b + k * b_stride + i), sums[k]);
  }
  for (std::size_t k = 0; k < B; ++k) out[k] += xsimd::reduce_add(sums[k]);
}

void dots(const Strips& a, const Strips& b, std::size_t size, double* out) {
  for (std::size_t i = 0; i < a.count; ++i, out += b.count) {
    const double* left = a.data + i * a.stride;
    std::size_t k = 0;
    for (; k + 4 <= b.count; k += 4)
      dot_with<4>(left, b.data + k * b.stride, b.stride, size, out + k);
    for (; k + 2 <= b.count; k += 2)
      dot_with<2>(left, b.data + k * b.stride, b.stride, size, out + k);
    if (k < b.count) dot_with<1>(left, b.data + k * b.stride, b.stride, size, out + k);
  }
}

void scale(const double* factor, const Strips& a, std::size_t size, double* out) {
  for (std::size_t k = 0; k < a.count; ++k, out += kStrip) {
    for (std::size_t i = 0; i < size; i += kLanes) {
      (load(factor + i) * load(a.data + k * a.stride + i)).store_aligned(out + i);
    }
  }
}

void combine(const double* coefficients, const Strips& a, std::size_t size, double* out) {
  for (std::size_t i = 0; i < size; i += kLanes) {
    Batch sum(0.0);
    for (std::size_t k = 0; k < a.count; ++k) {
      sum = xsimd::fma(Batch(coefficients[k]), load(a.data + k * a.stride + i), sum);
    }
    sum.store_aligned(out + i);
  }
}

void monomials(const Strips& x, const double* query, const double* inverse, std::size_t size,
               double* terms, double* kernel) {
  for (std::size_t i = 0; i < size; i += kLanes) {
    Batch u[kMaxSmoothed], squares(0.0);
    double* term = terms + i;
    Batch(1.0).store_aligned(term);
    for (std::size_t j = 0; j < x.count; ++j) {
      // The kernel is zero long before the clamp, which keeps the terms finite.
      u[j] = xsimd::clip((load(x.data + j * x.stride + i) - query[j]) * inverse[j], Batch(-1e3),
                         Batch(1e3));
      u[j].store_aligned(term += kStrip);
      squares = xsimd::fma(u[j], u[j], squares);
    }
    for (std::size_t j = 0; j < x.count; ++j) {
      for (std::size_t k = j; k < x.count; ++k) (u[j] * u[k]).store_aligned(term += kStrip);
    }
    // Beyond 14 bandwidths the kernel is dropped, so that its cube is never subnormal.
    const Batch bell = exp2_negative(squares * Batch(-0.7213475204444817));
    xsimd::select(squares < Batch(196.0), bell, Batch(0.0)).store_aligned(kernel + i);
  }
}

void chebyshev(const double* x, double centre, double inverse, std::size_t size, double* terms) {
  for (std::size_t i = 0; i < size; i += kLanes) {
    const Batch t = (load(x + i) - centre) * inverse;
    Batch before(1.0), now = t;
    for (std::size_t p = 0; p < kNodes; ++p) {
      before.store_aligned(terms + p * kStrip + i);
      const Batch next = xsimd::fms(t + t, now, before);
      before = now;
      now = next;
    }
  }
}

}  // namespace
}  // namespace catebounds
