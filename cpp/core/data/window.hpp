// A kernel as the SIMD routines see it: plain data, like Rows.
#pragma once

namespace catebounds {

/// To add a kernel: name it here, describe it in data/kernel.cpp, and write its formula in
/// simd/shapes.hpp.
enum class Shape { kGaussian, kUniform, kEpanechnikov };

struct Axis {
  double bandwidth;
  double inverse;  // 1 / bandwidth
  double base2;    // s such that exp(-u^2 / 2) = 2^-((x - q) s)^2
};

struct Window {
  Shape shape;
  const Axis* axes;
  /// If set, Gaussian weights are divided by their value at this point, so that a query far from
  /// all rows does not underflow. It must be the row nearest to the query.
  const double* anchor;
};

}  // namespace catebounds
