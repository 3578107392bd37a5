// Compiled once, for the baseline instruction set.
#include "simd/self_check.hpp"

#include "simd/check.hpp"

namespace catebounds {
namespace {

class StripCheck : public Check {
 public:
  using Check::Check;

  bool run() {
    strips();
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
    simd_.monomials(x, y, inverse, kSize, work_, work_ + 6 * kStrip);
    each(4, [&](std::size_t i) { return u(0, i) * u(1, i); });
    each(6, [&](std::size_t i) { return std::exp(-(u(0, i) * u(0, i) + u(1, i) * u(1, i)) / 2); });
    simd_.chebyshev(y, 0.5, 1.5, kSize, work_);
    each(kNodes - 1,
         [&](std::size_t i) { return std::cos((kNodes - 1) * std::acos((y[i] - 0.5) * 1.5)); });
  }
};

}  // namespace

bool agrees_with_scalar_code(const Routines& simd) {
  return paths_agree_with_scalar_code(simd) && StripCheck(simd).run();
}

}  // namespace catebounds
