// The Gaussian kernel in one dimension, split into a factor per row and a factor per query:
//
//   exp(-(a - b)^2 / 2) = sum_p [exp(-b^2 / 2) b^p / p!] [a^p exp(-a^2 / 2)]
//
// a and b are the row's and the query's offsets from a common centre, in bandwidths.
#pragma once

#include "simd/exp2.hpp"

namespace catebounds {
namespace {

struct InverseFactorials {
  alignas(64) double values[kTerms + 1];
  constexpr InverseFactorials() : values{1.0} {
    double factorial = 1;
    for (std::size_t p = 1; p <= kTerms; ++p) values[p] = 1 / (factorial *= static_cast<double>(p));
  }
};
constexpr InverseFactorials kInverseFactorials;

/// An allowance of 64 roundings on the sum of the terms' absolute values.
constexpr double kRounding = 0x1p-47;

/// Batches whose terms, offsets and outcomes fit in registers together.
constexpr std::size_t kInFlight = kLanes == 8 ? 8 : 4;

/// Adds the terms of one block to sums[p], and the terms times y to sums[kTerms + p].
XSIMD_INLINE void add_terms(const double* offsets, const double* bells, const double* masses,
                            const double* outcomes, Batch* sums) {
  for (std::size_t i = 0; i < kBlock; i += kInFlight * kLanes) {
    Batch term[kInFlight], a[kInFlight], y[kInFlight];
    for (std::size_t v = 0; v < kInFlight; ++v) {
      const std::size_t at = i + v * kLanes;
      term[v] = load(bells + at) * load(masses + at);
      a[v] = load(offsets + at);
      y[v] = load(outcomes + at);
    }
    for (std::size_t p = 0; p < kTerms; ++p) {
      Batch mass = sums[p], moment = sums[kTerms + p];
      for (std::size_t v = 0; v < kInFlight; ++v) {
        mass += term[v];
        moment = xsimd::fma(term[v], y[v], moment);
        term[v] *= a[v];
      }
      sums[p] = mass;
      sums[kTerms + p] = moment;
    }
  }
}

/// A bound on the error of one row's kernel weight at any |b| <= beta. With z = |a| beta, the
/// terms' absolute values sum to at most exp(-a^2 / 2 - b^2 / 2 + |a b|), which is at most
/// exp(-max(|a| - beta, 0)^2 / 2), and the dropped ones to at most z^P / P! of that.
XSIMD_INLINE Batch error_bound(const Batch& a, double beta) {
  static_assert(kTerms == 24);
  const Batch distance = xsimd::min(xsimd::abs(a), Batch(64.0));
  const Batch z = distance * beta, z3 = z * z * z, z6 = z3 * z3, z12 = z6 * z6;
  const Batch share =
      xsimd::fma(z12 * z12, Batch(kInverseFactorials.values[kTerms]), Batch(kRounding));
  return share * gaussian(xsimd::max(distance - beta, Batch(0.0)));
}

void expand(const Rows& rows, const Axis& axis, std::size_t first, std::size_t last,
            Expansion* expansion, double* prefixes) {
  Batch weight[2 * kTerms], count[2 * kTerms], odds[2 * kTerms];
  for (std::size_t p = 0; p < 2 * kTerms; ++p) weight[p] = count[p] = odds[p] = Batch(0.0);
  Batch weight_error(0.0), odds_error(0.0);
  const double centre = expansion->centre, beta = expansion->half_width;

  for (std::size_t block = first; block < last; ++block) {
    const double* y = column(rows, block, kY);
    alignas(64) double offsets[kBlock], bells[kBlock];
    for (std::size_t i = 0; i < kBlock; i += kLanes) {
      const Batch a = (load(column(rows, block, kX) + i) - centre) * axis.inverse;
      a.store_aligned(offsets + i);
      gaussian(a).store_aligned(bells + i);
      const Batch error = error_bound(a, beta);
      weight_error = xsimd::fma(error, load(column(rows, block, kWeight) + i), weight_error);
      odds_error = xsimd::fma(error, load(column(rows, block, kOdds) + i), odds_error);
    }
    add_terms(offsets, bells, column(rows, block, kWeight), y, weight);
    if (is_corrected(rows)) add_terms(offsets, bells, column(rows, block, kX + 1), y, count);
    if (prefixes == nullptr) continue;

    add_terms(offsets, bells, column(rows, block, kOdds), y, odds);
    // Kahan's sum, because a tail is later found as the total less a prefix.
    for (std::size_t p = 0; p < 2 * kTerms; p += kLanes) {
      const Batch before = load(expansion->odds + p);
      const Batch added = xsimd::haddp(odds + p) + load(expansion->carry + p);
      const Batch after = before + added;
      (added - (after - before)).store_aligned(expansion->carry + p);
      after.store_aligned(expansion->odds + p);
      after.store_aligned(prefixes + block * 2 * kTerms + p);
      for (std::size_t v = 0; v < kLanes; ++v) odds[p + v] = Batch(0.0);
    }
  }
  for (std::size_t p = 0; p < 2 * kTerms; p += kLanes) {
    (load(expansion->weight + p) + xsimd::haddp(weight + p)).store_aligned(expansion->weight + p);
    (load(expansion->count + p) + xsimd::haddp(count + p)).store_aligned(expansion->count + p);
  }
  expansion->weight_error += xsimd::reduce_add(weight_error);
  expansion->odds_error += xsimd::reduce_add(odds_error);
}

void coefficients(double b, double* out) {
  // Lane i gets b^i by multiplying in b, b^2 and b^4 according to the bits of i.
  alignas(64) static constexpr double kBits[3][8] = {
      {0, 1, 0, 1, 0, 1, 0, 1}, {0, 0, 1, 1, 0, 0, 1, 1}, {0, 0, 0, 0, 1, 1, 1, 1}};
  Batch powers(1.0), step(b);
  for (std::size_t bit = 0; (std::size_t{1} << bit) < kLanes; ++bit, step *= step) {
    powers = xsimd::select(load(kBits[bit]) > Batch(0.0), powers * step, powers);
  }
  const Batch bell = gaussian(Batch(b));
  for (std::size_t p = 0; p < kTerms; p += kLanes, powers *= step) {
    (bell * (powers * load(kInverseFactorials.values + p))).store_aligned(out + p);
  }
}

Sums evaluate(const double* coefficients, const double* terms) {
  Batch mass(0.0), moment(0.0);
  for (std::size_t p = 0; p < kTerms; p += kLanes) {
    mass = xsimd::fma(load(coefficients + p), load(terms + p), mass);
    moment = xsimd::fma(load(coefficients + p), load(terms + kTerms + p), moment);
  }
  return across_lanes(mass, moment);
}

}  // namespace
}  // namespace catebounds
