#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "data/interval.hpp"
#include "data/window.hpp"

namespace catebounds {

/// A product kernel with K(0) = 1 and one bandwidth per column.
class Kernel {
 public:
  /// Throws std::invalid_argument for an unknown name or a bandwidth out of range.
  Kernel(const std::string& name, const std::vector<double>& bandwidths);

  static std::vector<std::string> names();

  std::size_t dims() const { return axes_.size(); }
  const Axis& axis(std::size_t j) const { return axes_[j]; }
  Window window(const double* anchor = nullptr) const {
    return {shape_, axes_.data(), near_origin_, anchor};
  }
  bool is_gaussian() const { return shape_ == Shape::kGaussian; }

  /// Tells the kernel where the rows lie, one interval per column.
  void place(const std::vector<Interval>& extent);

  /// The kernel is zero beyond this many bandwidths; infinite for the Gaussian.
  double radius() const { return radius_; }

  /// The reciprocal of column j's kernel mass inside [low, high] for a row at x, scaled to be 1
  /// in the middle of the interval.
  double boundary_factor(std::size_t j, double x, double low, double high) const;

 private:
  Shape shape_;
  bool near_origin_ = false;
  double radius_;
  double (*integral_)(double);
  std::vector<Axis> axes_;
};

}  // namespace catebounds
