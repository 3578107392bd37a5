// A kernel as the SIMD routines see it: plain data, like Rows.
#pragma once

namespace catebounds {

/// To add a kernel: name it here, describe it in data/kernel.cpp, and write its formula in
/// simd/shapes.hpp. A compact one also needs its polynomial, in paths/running.cpp.
enum class Shape { kGaussian, kUniform, kEpanechnikov };

/// The most, in bandwidths, that rounding may move the edge of a compact kernel's window.
constexpr double kEdgeSlack = 1e-6;

struct Axis {
  double bandwidth;
  double inverse;  // 1 / bandwidth
  double base2;    // s such that exp(-u^2 / 2) = 2^-((x - q) s)^2
};

/// How far from a window's edge a row still counts as on it. Decimals such as 3.1 - 3.0 miss 0.1 by
/// a rounding of the values themselves, and must give what 31 - 30 gives. A grid made by adding
/// a step is off by dozens of roundings, and a centred column by those of its old values.
static inline double edge_slack(double q, const Axis& axis) {
  const double rounding = (q < 0 ? -q : q) * 0x1p-45 + axis.bandwidth * 0x1p-38;
  const double most = kEdgeSlack * axis.bandwidth;
  return rounding < most ? rounding : most;
}

struct Window {
  Shape shape;
  const Axis* axes;
  /// Whether the kernel is Gaussian and all rows lie within 128 bandwidths of zero. Scaling before
  /// subtracting then moves a query by less than 3e-14 of a bandwidth.
  bool near_origin;
  /// If set, Gaussian weights are divided by their value at this point, so that a query far from
  /// all rows does not underflow. It must be the row nearest to the query.
  const double* anchor;
};

}  // namespace catebounds
