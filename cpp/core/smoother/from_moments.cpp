// The half of LocalFit that starts from a kernel's moments, and follows their errors through.
#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "smoother/local_fit.hpp"

namespace catebounds {
namespace {

// An error in a standard error moves an interval's end by about this many times as much, at most.
constexpr double kCritical = 5;
// The relative error allowed in the weights that the rows get.
constexpr double kWeightError = 1e-5;

// For each power of the kernel, each kind of error and each axis: see LatticeError.
constexpr std::size_t kPerPower = 2 * kMaxSmoothed, kProbes = 3 * kPerPower;

/// A polynomial with its coefficients made positive, at each probe.
using Sizes = std::array<double, kProbes>;

Sizes operator*(Sizes a, const Sizes& b) {
  for (std::size_t k = 0; k < kProbes; ++k) a[k] *= b[k];
  return a;
}

/// Each term at each probe, in the order of Routines::monomials.
std::vector<Sizes> term_sizes(std::size_t dims) {
  std::vector<Sizes> terms(1 + dims, Sizes{});
  for (std::size_t k = 0; k < kProbes; ++k) {
    const std::size_t axis = k % kMaxSmoothed, power = 1 + k / kPerPower;
    const double far = (k % kPerPower < kMaxSmoothed ? kAliasing : kTruncation).far;
    terms[0][k] = axis < dims ? 1 : 0;
    for (std::size_t j = 0; axis < dims && j < dims; ++j) {
      terms[1 + j][k] = (j == axis ? far : kUsualOffset) / std::sqrt(static_cast<double>(power));
    }
  }
  for (std::size_t j = 1; j <= dims; ++j) {
    for (std::size_t k = j; k <= dims; ++k) terms.push_back(terms[j] * terms[k]);
  }
  return terms;
}

}  // namespace

bool LocalFit::from_moments(const double* moments, std::size_t width, const Fitted& out) {
  const std::size_t dims = scores_.dims, columns = scores_.columns;
  const auto of = [&](std::size_t channel) { return moments + channel * width; };
  // Each term's place among the moments, in the order of Routines::monomials.
  std::size_t place[kMaxTerms] = {0}, next = 1;
  for (std::size_t j = 0, unit = 1; j < dims; ++j, unit *= kBase) place[next++] = unit;
  for (std::size_t j = 1; j <= dims; ++j) {
    for (std::size_t k = j; k <= dims; ++k) place[next++] = place[j] + place[k];
  }
  for (std::size_t p = 0; p < terms_; ++p) {
    for (std::size_t q = 0; q < terms_; ++q) {
      gram_[p * terms_ + q] = of(channels_.w_d)[place[p] + place[q]];
    }
    for (std::size_t c = 0; c < columns; ++c) {
      right_[p * columns + c] = of(channels_.w_v + c)[place[p]];
    }
  }
  for (std::size_t e = 0; e < scores_.extras; ++e) {
    right_[terms_ * columns + e] = *of(channels_.w_t + e);
  }
  if (!solve(out)) return false;
  if (out.quadratic == nullptr) return true;

  // The square of g's polynomial, with like terms collected.
  double coefficients[kMaxTerms * kMaxTerms];
  std::size_t places[kMaxTerms * kMaxTerms], count = 0;
  for (std::size_t p = 0; p < terms_; ++p) {
    for (std::size_t q = 0; q <= p; ++q) {
      const auto k =
          static_cast<std::size_t>(std::find(places, places + count, place[p] + place[q]) - places);
      if (k == count) places[count] = place[p] + place[q], coefficients[count++] = 0;
      coefficients[k] += (p == q ? 1 : 2) * equivalent_[p] * equivalent_[q];
    }
  }
  const auto times_g2 = [&](std::size_t channel, std::size_t term) {
    const double* shifted = of(channel) + term;
    double total = 0;
    for (std::size_t k = 0; k < count; ++k) total += coefficients[k] * shifted[places[k]];
    return total;
  };
  for (std::size_t p = 0; p < terms_; ++p) {
    for (std::size_t q = 0; q <= p; ++q) {
      const std::size_t term = place[p] + place[q];
      gram2_[p * terms_ + q] = gram2_[q * terms_ + p] = times_g2(channels_.w2_d, term);
      gram3_[p * terms_ + q] = gram3_[q * terms_ + p] = times_g2(channels_.w3_d, term);
    }
    for (std::size_t c = 0; c < columns; ++c) {
      cross_[p * columns + c] = times_g2(channels_.w2_dv + c, place[p]);
    }
  }
  for (std::size_t k = 0; k < squares_.size(); ++k) squares_[k] = times_g2(channels_.w2_v2 + k, 0);
  finish(out, false, 0);
  return true;
}

// To first order, errors dM and dr in the sums move the fit by e' (dr - dM beta), with
// e = M^-1 e_0, and move e itself by M^-1 dM e.
bool LocalFit::is_within(const ErrorWeights& weights, const double* spreads, const double* allowed,
                         const Fitted& out) const {
  static const std::vector<Sizes> kTerms[2] = {term_sizes(2), term_sizes(3)};
  const std::size_t line = 1 + scores_.dims, columns = scores_.columns;
  const auto sizes = [&](Vector polynomial, double constant = 0) {
    polynomial[0] = std::abs(polynomial[0]) + constant;
    Sizes found{};
    for (std::size_t p = 0; p < terms_; ++p) {
      const Sizes& term = kTerms[scores_.dims - 2][p];
      for (std::size_t k = 0; k < kProbes; ++k) found[k] += std::abs(polynomial[p]) * term[k];
    }
    return found;
  };
  // How far the polynomial's sum may err, under this power of the kernel.
  const auto error_of = [&](const Sizes& polynomial, std::size_t power) {
    const double* at = &polynomial[(power - 1) * kPerPower];
    const auto [mass, rim] = weights[power - 1];
    return kAliasing.share * mass * (at[0] + at[1] + at[2]) +
           kTruncation.share * rim * (at[3] + at[4] + at[5]);
  };
  Vector roots{};  // of the diagonal of M^-1
  for (std::size_t p = 0; p < terms_; ++p) {
    if (!(lower_[p][p] > 0)) return false;
    Vector unit{};
    unit[p] = 1;
    roots[p] = std::sqrt(solved(unit, terms_)[p]);
  }
  const Sizes g = sizes(equivalent_), linear_g = sizes(solved({1}, line)), inverse = sizes(roots);
  // First order is enough while M is nearly right in every direction.
  if (!(error_of(inverse * inverse, 1) <= 1e-3)) return false;
  double relative = error_of(g * inverse, 1) / roots[0], of_leverage = 0;
  if (out.quadratic != nullptr) {
    if (!(gram2_[0] > 0)) return false;
    relative += error_of(g * g, 2) / (2 * gram2_[0]);
    of_leverage = error_of(g * g * inverse * inverse, 3) / gram2_[0] +
                  *out.leverage * error_of(inverse * inverse, 1);
  }
  if (!(relative <= kWeightError)) return false;

  for (std::size_t c = 0; c < columns; ++c) {
    Vector right{};
    for (std::size_t p = 0; p < line; ++p) right[p] = right_[p * columns + c];
    double error = error_of(linear_g * sizes(solved(right, line), spreads[c]), 1);
    if (out.quadratic != nullptr) {
      const Sizes moved = g * sizes(betas_[c], spreads[c]);
      const double se = std::sqrt(out.variance[c]), of_variance = error_of(moved * moved, 2);
      const double of_se = of_variance / (se + std::sqrt(se * se + of_variance) + 1e-300) +
                           se * (relative + of_leverage);
      error = std::max(error, error_of(moved, 1) + kCritical * of_se);
    }
    if (!(error <= allowed[c])) return false;
  }
  return true;
}

}  // namespace catebounds
