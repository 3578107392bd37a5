// Compiled once, for the baseline instruction set.
#include <algorithm>
#include <cmath>
#include <cstdlib>

#include "simd/check.hpp"

namespace catebounds {
namespace {

constexpr std::size_t kQueries = 5;
constexpr Axis kAxis{1.25, 0.8, 0.8493218002880191 / 1.25};
constexpr Axis kAxes[Check::kDims] = {kAxis, kAxis, kAxis, kAxis};

class PathCheck : public Check {
 public:
  using Check::Check;

  bool run() {
    for (std::size_t dims = 1; dims <= kDims; ++dims) {
      for (const Shape shape : {Shape::kGaussian, Shape::kUniform, Shape::kEpanechnikov}) {
        kernels(dims, {shape, kAxes, false, nullptr});
      }
      kernels(dims, {Shape::kGaussian, kAxes, true, nullptr});
    }
    masses();
    series();
    grid();
    products();
    return agrees_;
  }

 private:
  Rows rows(std::size_t dims, bool corrected = false) const {
    return {block_, 1, dims, kX + dims + (corrected ? 1 : 0)};
  }
  double kernel(Shape shape, std::size_t dims, std::size_t row, const double* query) const {
    double k = 1, squares = 0;
    for (std::size_t j = 0; j < dims; ++j) {
      const double u = (column(kX + j)[row] - query[j]) * kAxis.inverse;
      squares += u * u;
      k *= shape == Shape::kUniform ? (std::abs(u) <= 0.5 ? 1 : 0) : std::max(1 - u * u, 0.0);
    }
    return shape == Shape::kGaussian ? std::exp(-squares / 2) : k;
  }

  template <class Mass>
  Sums sum(const Mass& mass) const {
    Sums sums{0, 0};
    for (std::size_t i = 0; i < kBlock; i += kRowStep) {
      const double value = mass(i);
      sums = {sums.mass + value, sums.moment + value * column(kY)[i]};
    }
    return sums;
  }

  void kernels(std::size_t dims, const Window& window) {
    const double* queries = column(kX + kDims);
    Sums by_block[2][kQueries] = {};
    Totals totals[2][kQueries] = {};
    for (const int corrected : {0, 1}) {
      simd_.scan(rows(dims, corrected == 1), window, queries, kQueries, 0, 1, by_block[corrected],
                 totals[corrected]);
    }
    simd_.weigh(rows(dims), window, queries, kOdds, 0, 1, work_);
    for (std::size_t q = 0; q < kQueries; ++q) {
      double k[kBlock];
      const Sums odds = sum([&](std::size_t i) {
        return (k[i] = kernel(window.shape, dims, i, queries + q * dims)) * column(kOdds)[i];
      });
      for (const int corrected : {0, 1}) {
        near(by_block[corrected][q], odds);
        near(totals[corrected][q].weight,
             sum([&](std::size_t i) { return k[i] * column(kWeight)[i]; }));
      }
      if (q == 0) near(sum([&](std::size_t i) { return work_[i]; }), odds);
    }
  }

  void masses() {
    const double *odds = column(kOdds), *y = column(kY), query = 0.25;
    Sums tilted{};
    const auto below = static_cast<double>(simd_.tilt(odds, y, 0.5, 2, 3, &tilted));
    near(below,
         static_cast<double>(std::count_if(y, y + kBlock, [](double v) { return v < 0.5; })));
    near(tilted, sum([&](std::size_t i) { return odds[i] * (y[i] < 0.5 ? 2 : 3); }));
    std::copy_n(odds, kBlock, work_);
    near(simd_.exclude(rows(1), y, y[kRowStep], work_),
         sum([&](std::size_t i) { return y[i] == y[kRowStep] ? 0 : odds[i]; }));
    double slope = 0;
    simd_.slopes(rows(1), kAxes, &query, odds, 0, &slope);
    near(slope, sum([&](std::size_t i) {
                  return odds[i] * std::pow((column(kX)[i] - query) * kAxis.inverse, 2);
                }).moment);
    const Window anchored{Shape::kGaussian, kAxes, false, &query};
    simd_.weigh(rows(1), anchored, &query, kOdds, 0, 1, work_);
    near(work_[kRowStep], odds[kRowStep] * kernel(Shape::kGaussian, 1, kRowStep, &query));
  }

  void series() {
    const double query = 0.9;
    Expansion expansion{};
    expansion.centre = 0.5;
    simd_.expand(rows(1), kAxis, 0, 1, &expansion, work_);
    simd_.coefficients((query - expansion.centre) * kAxis.inverse, work_ + kBlock);
    for (const std::size_t which : {kWeight, kOdds}) {
      near(simd_.evaluate(work_ + kBlock, which == kOdds ? work_ : expansion.weight),
           sum([&](std::size_t i) {
             return kernel(Shape::kGaussian, 1, i, &query) * column(which)[i];
           }));
    }
  }

  void grid() {
    Stencil stencil{};
    simd_.bells(6.3, true, stencil.along);
    simd_.bells(6.3, false, work_ + 2 * kTaps);
    stencil.lines = 1;
    stencil.starts[0] = 0;
    stencil.across[0] = 0.5;
    std::fill_n(work_, 2 * kTaps, 0.0);
    simd_.spread(stencil, 2, 3, work_);
    double squares = 0;
    for (std::size_t k = 0; k < kTaps; ++k) {
      const double bell = std::exp(-std::pow(kNodeStep * static_cast<double>(k) - 6.3, 2));
      near(work_[2 * kTaps + k] / bell, 1);
      squares += bell * bell / 4;
    }
    near(simd_.collect(stencil, work_), {2 * squares, 3 * squares});
  }

  void products() {
    const Matrix a{column(kY), 9}, b{column(kX) + 1, kBlock};
    constexpr ProductSize kSize{8, 3, 16};
    for (const bool adds : {false, true}) {
      simd_.multiply(a, b, kSize, adds, work_, kBlock);
      for (std::size_t i = 0; i < kSize.rows; ++i) {
        for (std::size_t k = 0; k < kSize.columns; ++k) {
          double entry = 0;
          for (std::size_t term = 0; term < kSize.depth; ++term)
            entry += a.data[term * a.stride + i] * b.data[term * b.stride + k];
          near(work_[i * kBlock + k], adds ? 2 * entry : entry);
        }
      }
    }
  }
};

}  // namespace

bool paths_agree_with_scalar_code(const Routines& simd) { return PathCheck(simd).run(); }

}  // namespace catebounds
