#pragma once

#include <cstdint>

#include "simd/batch.hpp"

namespace catebounds {
namespace {

/// Powers below this are flushed to zero, which keeps slow subnormal numbers out of the sums.
constexpr double kSmallestPower = -900;

#if XSIMD_WITH_AVX512DQ

/// 2^t for t <= 0, to a relative 2e-14, and exactly 1 at 0.
/// 2^t = 2^floor(t) 2^(i / 16) 2^f, with the middle factor from a table and 0 <= f < 1/16.
XSIMD_INLINE Batch exp2_negative(const Batch& t) {
  alignas(64) static constexpr double kSixteenths[] = {1.0,
                                                       1.0442737824274138,
                                                       1.0905077326652577,
                                                       1.1387886347566916,
                                                       1.189207115002721,
                                                       1.241857812073484,
                                                       1.2968395546510096,
                                                       1.3542555469368927,
                                                       1.4142135623730951,
                                                       1.4768261459394993,
                                                       1.5422108254079407,
                                                       1.6104903319492543,
                                                       1.681792830507429,
                                                       1.7562521603732995,
                                                       1.8340080864093424,
                                                       1.9152065613971474};
  static constexpr double kFit[] = {1.0,
                                    0.6931471805602367,
                                    0.24022650672601625,
                                    0.055504138480281254,
                                    0.009616795289953878,
                                    0.0013576676534823961};
  constexpr int kDown = _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC;
  // The sum's last bit is worth 1/16, so its lowest four bits are i.
#ifdef _WIN32
  // MSVC 19.44 miscompiles an add with a rounding mode, so this rounds first, in two more
  // steps. MinGW takes this branch too, so that it is tested.
  const Batch sixteenths = _mm512_roundscale_pd(t, (4 << 4) | kDown);
  const __m512i i = _mm512_castpd_si512(sixteenths + Batch(0x1.8p48));
#else
  const __m512i i = _mm512_castpd_si512(_mm512_add_round_pd(t, Batch(0x1.8p48), kDown));
#endif
  const Batch f = _mm512_reduce_pd(t, (4 << 4) | kDown);
  const Batch step = _mm512_permutex2var_pd(load(kSixteenths), i, load(kSixteenths + 8));
  return _mm512_maskz_scalef_pd(t > Batch(kSmallestPower), step * polynomial(f, kFit), t);
}

#else

/// 2^t for t <= 0, to a relative 4e-14, and exactly 1 at 0.
/// 2^t = 2^n 2^f, with n the nearest integer and |f| <= 1/2.
XSIMD_INLINE Batch exp2_negative(const Batch& t) {
  static constexpr double kFit[] = {1.0,
                                    0.6931471805599453,
                                    0.2402265069581299,
                                    0.055504108664760424,
                                    0.009618129159402558,
                                    0.0013333558179043112,
                                    0.00015403455852453838,
                                    1.525268684626772e-05,
                                    1.3255224878668817e-06,
                                    1.0203121063391729e-07};
  // The sum's last bit is worth 1, so its lowest bits are n plus the exponent's bias.
  const Batch shift(0x1.8p52 + 1023);
  const Batch n = t + shift;
  const Batch power = xsimd::bitwise_cast<double>(xsimd::bitwise_cast<std::uint64_t>(n) << 52);
  const Batch value = power * polynomial(t - (n - shift), kFit);
  return value & xsimd::bitwise_cast(t > Batch(kSmallestPower));
}

#endif

/// exp(-u^2 / 2)
XSIMD_INLINE Batch gaussian(const Batch& u) {
  return exp2_negative(u * u * Batch(-0.7213475204444817));
}

}  // namespace
}  // namespace catebounds
