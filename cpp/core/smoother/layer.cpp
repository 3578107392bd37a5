#include "smoother/layer.hpp"

#include <algorithm>
#include <cmath>

namespace catebounds {
namespace {

constexpr std::size_t kWindow = MomentLattice::kWindow;
// In sigmas. The series is held within kAliasing for a row this far away. A farther row's error is
// a larger share of a far smaller weight, and is well within kTruncation.
constexpr double kFar = 3.5;

}  // namespace

void Layer::enclose(const MomentLattice& lattice, const Stencil* stencils, std::size_t count) {
  lattice_ = &lattice, count_ = count;
  MomentLattice::Node last = corner_ = stencils[0].corner;
  double low = stencils[0].second, high = low;
  for (const Stencil* each = stencils; each != stencils + count; ++each) {
    low = std::min(low, each->second), high = std::max(high, each->second);
    for (std::size_t j = 0; j < kMaxSmoothed; ++j) {
      corner_[j] = std::min(corner_[j], each->corner[j]);
      last[j] = std::max(last[j], each->corner[j]);
    }
  }
  corner_[0] -= corner_[0] % 8;
  size_ = {(last[0] - corner_[0] + kRun + 7) / 8 * 8, last[1] - corner_[1] + kWindow,
           last[2] - corner_[2] + kWindow};
  middle_ = (low + high) / 2;

  const double reach = kFar * MomentLattice::kStep * (high - low) / 2;
  terms_ = 1;
  for (double next = reach; next > kAliasing.share && terms_ <= kMaxTerms;) {
    next *= reach / static_cast<double>(++terms_);
  }
  if (terms_ > kMaxTerms) return;
  lattice.weigh(middle_ - static_cast<double>(corner_[1]), kMaxDegree + terms_ - 1, weights_);
}

bool Layer::share(std::size_t slot, std::size_t degree) {
  if (terms_ > kMaxTerms) return false;
  // The work, in runs.
  const std::size_t powers = degree + terms_, runs = (size_[0] + kRun - 1) / kRun;
  const std::size_t each = count_ * (degree + 1) * kWindow;
  if (powers * runs * size_[1] * size_[2] + each * terms_ >= each * kWindow) return false;

  degree_ = degree;
  sums_.reset(size_[2] * powers * size_[0]);
  for (std::size_t c = 0; c < size_[2]; ++c) {
    for (std::size_t run = 0; run < runs; ++run) {
      const std::size_t a = std::min(run * kRun, size_[0] - kRun);
      Strips nodes = lattice_->along_second(slot, {corner_[0] + a, corner_[1], corner_[2] + c});
      nodes.count = size_[1];
      lattice_->simd().mix({weights_[0], kRun, powers}, nodes, kRun,
                           {&sums_[c * powers * size_[0] + a], size_[0]});
    }
  }
  return true;
}

double Layer::offset(const Stencil& stencil) const {
  return (stencil.second - middle_) * MomentLattice::kStep * lattice_->sigma();
}

void Layer::flatten(const Stencil& stencil, double* planes) const {
  const double d = offset(stencil), rate = d / (lattice_->sigma() * lattice_->sigma());
  // Neighbouring powers read nearly the same runs, so each row is the series, one place further on.
  constexpr std::size_t kRows = 3, kLength = kMaxTerms + kRows - 1;
  double series[kRows][kLength] = {}, term = std::exp(-rate * d / 2);
  for (std::size_t k = 0; k < terms_; ++k) {
    for (std::size_t row = 0; row < kRows; ++row) series[row][row + k] = term;
    term = term * rate / static_cast<double>(k + 1);
  }

  const std::size_t width = size_[0], step = (degree_ + terms_) * width;
  const double* first =
      &sums_[(stencil.corner[2] - corner_[2]) * step + stencil.corner[0] - corner_[0]];
  for (std::size_t c = 0; c < kWindow; ++c) {
    for (std::size_t b = 0; b <= degree_; b += kRows) {
      const std::size_t rows = std::min(kRows, degree_ + 1 - b);
      lattice_->simd().mix({series[0], kLength, rows},
                           {first + c * step + b * width, width, terms_ + rows - 1}, kRun,
                           {planes + (b * kWindow + c) * kRun, kWindow * kRun});
    }
  }
}

void Layer::recentre(const Stencil& stencil, double* moments) const {
  const double d = offset(stencil);
  for (std::size_t c = 0; c < degree_; ++c) {
    // Each pass turns one more factor of u into u - d.
    for (std::size_t pass = 0; pass + c < degree_; ++pass) {
      for (std::size_t b = degree_ - c; b > pass; --b) {
        double* sums = moments + kBase * (b + kBase * c);
        const double* lower = sums - kBase;
        for (std::size_t a = 0; a + b + c <= degree_; ++a) sums[a] -= d * lower[a];
      }
    }
  }
}

}  // namespace catebounds
