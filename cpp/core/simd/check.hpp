// What the self-checks share: a block of rows, room for results, and the verdict so far.
#pragma once

#include <algorithm>
#include <cmath>

#include "simd/routines.hpp"

namespace catebounds {

class Check {
 public:
  static constexpr std::size_t kDims = 4, kWidth = kX + kDims + 1;
  // One row in each lane of the widest set has weight, so that the scalar sums stay short.
  static constexpr std::size_t kRowStep = 9;

  explicit Check(const Routines& simd) : simd_(simd) {
    // Otherwise a routine that writes nothing could pass on what the last check left here.
    std::fill_n(work_, kNodes * kStrip, std::nan(""));
    for (std::size_t i = 0; i < kWidth * kBlock; ++i) {
      const double golden = 0.6180339887498949 * static_cast<double>(i * i % 1009);
      block_[i] = golden - std::floor(golden);
    }
    for (std::size_t i = 0; i < kBlock; ++i) {
      if (i % kRowStep != 0) block_[kWeight * kBlock + i] = block_[kOdds * kBlock + i] = 0;
    }
  }

 protected:
  const double* column(std::size_t which) const { return block_ + which * kBlock; }
  void near(double found, double expected) {
    agrees_ = agrees_ && std::abs(found - expected) <= 1e-11 * (1 + std::abs(expected));
  }
  void near(const Sums& found, const Sums& expected) {
    near(found.mass, expected.mass);
    near(found.moment, expected.moment);
  }

  alignas(64) double block_[kWidth * kBlock];
  alignas(64) double work_[kNodes * kStrip];
  const Routines& simd_;
  bool agrees_ = true;
};

bool paths_agree_with_scalar_code(const Routines& simd);

}  // namespace catebounds
