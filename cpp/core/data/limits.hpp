// The ranges within which no sum or square in the core overflows, and no underflow matters.
#pragma once

#include <cmath>
#include <stdexcept>

namespace catebounds {

constexpr double kMaxMagnitude = 1e100;  // covariates, outcomes, odds, weights and their ratios
constexpr double kMinBandwidth = 1e-50;
constexpr double kMaxGamma = 1e6;

/// False for NaN.
inline bool in_range(double value) { return std::abs(value) <= kMaxMagnitude; }

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

}  // namespace catebounds
