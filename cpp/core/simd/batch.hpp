// This header and those built on it are compiled once per instruction set, by routines.cpp.
// Their code has internal linkage and avoids the standard library: the linker keeps one copy of a
// shared inline function, and the copy that it keeps could hold instructions that a CPU lacks.
#pragma once

#include <xsimd/xsimd.hpp>

#include "simd/routines.hpp"

namespace catebounds {
namespace {

using Batch = xsimd::batch<double, CATEBOUNDS_ARCH>;
constexpr std::size_t kLanes = Batch::size;

XSIMD_INLINE Batch load(const double* aligned) { return Batch::load_aligned(aligned); }

XSIMD_INLINE Sums across_lanes(const Batch& mass, const Batch& moment) {
  return {xsimd::reduce_add(mass), xsimd::reduce_add(moment)};
}

template <std::size_t N>
XSIMD_INLINE Batch polynomial(const Batch& x, const double (&coefficients)[N]) {
  Batch value(coefficients[N - 1]);
  for (std::size_t i = N - 1; i-- > 0;) value = xsimd::fma(value, x, Batch(coefficients[i]));
  return value;
}

}  // namespace
}  // namespace catebounds
