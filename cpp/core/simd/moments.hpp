// The small matrix products and elementwise loops that the smoother is made of.
#pragma once

#include "simd/exp2.hpp"

namespace catebounds {
namespace {

/// Adds the dot products of A strips of a, from the i-th on, with B of b, from the k-th on.
template <std::size_t A, std::size_t B>
XSIMD_INLINE void dot_block(const Strips& a, std::size_t i, const Strips& b, std::size_t k,
                            std::size_t size, double* out) {
  const double *first = a.data + i * a.stride, *second = b.data + k * b.stride;
  Batch sums[A][B];
  for (auto& row : sums) {
    for (Batch& sum : row) sum = Batch(0.0);
  }
  for (std::size_t r = 0; r < size; r += kLanes) {
    Batch left[A];
    for (std::size_t p = 0; p < A; ++p) left[p] = load(first + p * a.stride + r);
    for (std::size_t q = 0; q < B; ++q) {
      const Batch right = load(second + q * b.stride + r);
      for (std::size_t p = 0; p < A; ++p) sums[p][q] = xsimd::fma(left[p], right, sums[p][q]);
    }
  }
  for (std::size_t p = 0; p < A; ++p) {
    for (std::size_t q = 0; q < B; ++q) {
      out[(i + p) * b.count + k + q] += xsimd::reduce_add(sums[p][q]);
    }
  }
}

template <std::size_t A>
XSIMD_INLINE void dot_rows(const Strips& a, std::size_t i, const Strips& b, std::size_t size,
                           double* out) {
  std::size_t k = 0;
  for (; k + 4 <= b.count; k += 4) dot_block<A, 4>(a, i, b, k, size, out);
  switch (b.count - k) {
    case 3: return dot_block<A, 3>(a, i, b, k, size, out);
    case 2: return dot_block<A, 2>(a, i, b, k, size, out);
    case 1: return dot_block<A, 1>(a, i, b, k, size, out);
    default: return;
  }
}

void dots(const Strips& a, const Strips& b, std::size_t size, double* out) {
  std::size_t i = 0;
  for (; i + 2 <= a.count; i += 2) dot_rows<2>(a, i, b, size, out);
  if (i < a.count) dot_rows<1>(a, i, b, size, out);
}

void scale(const double* factor, const Strips& a, std::size_t size, double* out) {
  for (std::size_t k = 0; k < a.count; ++k, out += kStrip) {
    for (std::size_t i = 0; i < size; i += kLanes) {
      (load(factor + i) * load(a.data + k * a.stride + i)).store_aligned(out + i);
    }
  }
}

/// GCC would fold the load into each instruction that uses it, and so repeat it.
XSIMD_INLINE Batch load_once(const double* place) {
  Batch value = Batch::load_unaligned(place);
#if defined(__GNUC__) && defined(__AVX2__)
  asm("" : "+v"(value.data));
#endif
  return value;
}

/// Does M rows of `mix`, from the m-th on, for B batches from `first` on.
template <std::size_t M, std::size_t B>
XSIMD_INLINE void mix_block(const Strips& rows, std::size_t m, const Strips& a, std::size_t first,
                            const Mixed& out) {
  Batch sums[M][B];
  for (auto& row : sums) {
    for (Batch& sum : row) sum = Batch(0.0);
  }
  const double *run = a.data + first, *coefficients = rows.data + m * rows.stride;
  for (std::size_t k = 0; k < a.count; ++k, run += a.stride) {
    Batch factors[M];
    for (std::size_t p = 0; p < M; ++p) factors[p] = Batch(coefficients[p * rows.stride + k]);
    for (std::size_t b = 0; b < B; ++b) {
      const Batch value = load_once(run + b * kLanes);
      for (std::size_t p = 0; p < M; ++p) sums[p][b] = xsimd::fma(factors[p], value, sums[p][b]);
    }
  }
  double* const corner = out.data + m * out.stride + first;
  const std::size_t stride = out.stride;
  const bool adds = out.adds;
  for (std::size_t p = 0; p < M; ++p) {
    for (std::size_t b = 0; b < B; ++b) {
      double* place = corner + p * stride + b * kLanes;
      (adds ? sums[p][b] + Batch::load_unaligned(place) : sums[p][b]).store_unaligned(place);
    }
  }
}

template <std::size_t M, std::size_t B = 4>
XSIMD_INLINE void mix_rows(const Strips& rows, std::size_t m, const Strips& a, std::size_t size,
                           const Mixed& out) {
  std::size_t i = 0;
  for (; i + B * kLanes <= size; i += B * kLanes) mix_block<M, B>(rows, m, a, i, out);
  for (; i < size; i += kLanes) mix_block<M, 1>(rows, m, a, i, out);
}

// Three rows share each load, and their twelve sums still fit in sixteen registers.
void mix(const Strips& rows, const Strips& a, std::size_t size, const Mixed& out) {
  std::size_t m = 0;
  for (; m + 3 <= rows.count; m += 3) mix_rows<3>(rows, m, a, size, out);
  if (rows.count - m == 2) mix_rows<2>(rows, m, a, size, out);
  if (rows.count - m == 1) mix_rows<1>(rows, m, a, size, out);
}

// The strips need not be aligned here, since a lattice's window starts at any fourth node.
void combine(const double* coefficients, const Strips& a, std::size_t size, double* out) {
  constexpr std::size_t kWide = kLanes < 8 ? 8 : 4;
  mix_rows<1, kWide>({coefficients, 0, 1}, 0, a, size, {out, 0});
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
