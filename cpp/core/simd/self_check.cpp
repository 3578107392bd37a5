// Compiled once, for the baseline instruction set.
#include "simd/self_check.hpp"

#include <algorithm>
#include <cmath>

#include "simd/check.hpp"

namespace catebounds {
namespace {

class StripCheck : public Check {
 public:
  using Check::Check;

  bool run() {
    strips();
    regression();
    return agrees_;
  }

 private:
  void strips() {
    static constexpr std::size_t kSize = 8;
    const Strips all{block_, kBlock, 7}, x{column(kX), kBlock, 2};
    const double *y = column(kY), inverse[2] = {2, 3};
    double dots[7] = {};
    simd_.dots({y, kBlock, 1}, all, kSize, dots);
    for (std::size_t k = 0; k < all.count; ++k) {
      double dot = 0;
      for (std::size_t i = 0; i < kSize; ++i) dot += y[i] * column(k)[i];
      near(dots[k], dot);
    }
    const auto each = [&](std::size_t strip, const auto& expected) {
      for (std::size_t i = 0; i < kSize; ++i) near(work_[strip * kStrip + i], expected(i));
    };
    const auto u = [&](std::size_t j, std::size_t i) {
      return (column(kX + j)[i] - y[j]) * inverse[j];
    };
    simd_.scale(y, x, kSize, work_);
    each(1, [&](std::size_t i) { return y[i] * column(kX + 1)[i]; });
    simd_.combine(inverse, x, kSize, work_);
    each(0, [&](std::size_t i) { return 2 * column(kX)[i] + 3 * column(kX + 1)[i]; });
    for (const bool adds : {false, true}) simd_.mix({y, 1, 4}, x, kSize, {work_, kStrip, adds});
    for (std::size_t m = 0; m < 4; ++m) {
      each(m, [&](std::size_t i) {
        return 2 * (y[m] * column(kX)[i] + y[m + 1] * column(kX + 1)[i]);
      });
    }
    simd_.monomials(x, y, inverse, kSize, work_, work_ + 6 * kStrip);
    each(4, [&](std::size_t i) { return u(0, i) * u(1, i); });
    each(6, [&](std::size_t i) { return std::exp(-(u(0, i) * u(0, i) + u(1, i) * u(1, i)) / 2); });
    simd_.chebyshev(y, 0.5, 1.5, kSize, work_);
    each(kNodes - 1,
         [&](std::size_t i) { return std::cos((kNodes - 1) * std::acos((y[i] - 0.5) * 1.5)); });
  }

  void regression() {
    static constexpr std::size_t kSize = 16;
    const double *y = column(kY), *w = column(kX + 3), factors[5] = {0.5, 0.3, -3, 4, 7};
    const double* const all[5] = {column(kX), column(kX + 1), column(kX + 2), y, w};
    double sums[4 * 5] = {};
    simd_.products({all + 1, 4}, {all, 5}, w, kSize, true, sums);
    for (std::size_t a = 0; a < 4; ++a) {
      for (std::size_t b = 0; b <= a + 1; ++b) {
        double sum = 0;
        for (std::size_t i = 0; i < kSize; ++i) sum += w[i] * all[a + 1][i] * all[b][i];
        near(sums[5 * a + b], sum);
      }
    }
    double summary[4] = {}, expected[4] = {1, 0, 0, 0};
    simd_.summarise(w, 0.3, 0.1, kSize, summary);
    for (std::size_t i = 0; i < kSize; ++i) {
      expected[0] = std::min(expected[0], w[i]);
      expected[1] = std::max(expected[1], w[i]);
      expected[2] += std::max(w[i], 0.3) - 0.1;
      expected[3] += std::pow(std::max(w[i], 0.3) - 0.1, 2);
    }
    for (std::size_t k = 0; k < 4; ++k) near(summary[k], expected[k]);
    std::fill_n(work_, kSize, -4.0);
    simd_.accumulate(factors, {all, 5}, 0, kSize, work_);
    simd_.add_clamped(y, 0.2, 0.7, 0.4, 3, kSize, work_);
    simd_.add_leaves({all, 2}, factors, factors + 1, kSize, work_);
    simd_.logistic(work_, y, w, kSize, work_ + kStrip, work_ + 2 * kStrip);
    for (std::size_t i = 0; i < kSize; ++i) {
      double eta = -4 + 3 * (std::clamp(y[i], 0.2, 0.7) - 0.4);
      for (std::size_t k = 0; k < 5; ++k) eta += factors[k] * all[k][i];
      eta += factors[1 + 2 * (all[0][i] > factors[0]) + (all[1][i] > factors[1])];
      const double p = 1 / (1 + std::exp(-eta));
      near(work_[i], eta);
      near(work_[kStrip + i], w[i] * (y[i] - p));
      near(work_[2 * kStrip + i], w[i] * (p * (1 - p) + 1e-9));
    }
  }
};

}  // namespace

bool agrees_with_scalar_code(const Routines& simd) {
  return paths_agree_with_scalar_code(simd) && StripCheck(simd).run();
}

}  // namespace catebounds
