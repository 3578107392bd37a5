#include "data/kernel.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <limits>
#include <string>
#include <vector>

#include "data/limits.hpp"

namespace catebounds {
namespace {

struct Description {
  const char* name;
  Shape shape;
  double radius;
  double (*integral)(double u);  // of K from 0 to u <= radius, up to a constant factor
};

const Description kKernels[] = {
    {"gaussian", Shape::kGaussian, std::numeric_limits<double>::infinity(),
     [](double u) { return std::erf(u / std::sqrt(2.0)); }},
    {"uniform", Shape::kUniform, 0.5, [](double u) { return u; }},
    {"epanechnikov", Shape::kEpanechnikov, 1.0, [](double u) { return u - u * u * u / 3; }},
};

constexpr double kRootHalfLog2E = 0.8493218002880191;

}  // namespace

Kernel::Kernel(const std::string& name, const std::vector<double>& bandwidths) {
  const auto found = std::find_if(std::begin(kKernels), std::end(kKernels),
                                  [&](const Description& kernel) { return name == kernel.name; });
  require(found != std::end(kKernels), "unknown kernel");
  shape_ = found->shape;
  radius_ = found->radius;
  integral_ = found->integral;
  for (const double h : bandwidths) {
    require(h >= kMinBandwidth && std::isfinite(h), "bandwidths must be finite and at least 1e-50");
    axes_.push_back({h, 1 / h, kRootHalfLog2E / h});
  }
}

std::vector<std::string> Kernel::names() {
  std::vector<std::string> names;
  for (const Description& kernel : kKernels) names.emplace_back(kernel.name);
  return names;
}

void Kernel::place(const std::vector<Interval>& extent) {
  near_origin_ = is_gaussian();
  for (std::size_t j = 0; j < dims(); ++j) {
    if (std::max(-extent[j].low, extent[j].high) * axes_[j].inverse > 128) near_origin_ = false;
  }
}

double Kernel::boundary_factor(std::size_t j, double x, double low, double high) const {
  const auto side = [&](double length) {
    return integral_(std::min(length * axes_[j].inverse, radius_));
  };
  const double mass = side(x - low) + side(high - x);
  return mass > 0 ? 2 * side((high - low) / 2) / mass : 1.0;  // a constant column has no mass
}

}  // namespace catebounds
