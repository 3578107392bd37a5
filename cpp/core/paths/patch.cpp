#include "paths/patch.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <iterator>
#include <vector>

#include "runtime/prefetch.hpp"

namespace catebounds {
namespace {

constexpr std::size_t kDegrees = 20;  // in each column
constexpr std::size_t kLine = 2 * kTaps;
// One plane's results, and a spare line, so that successive planes fall in different cache sets.
constexpr std::size_t kPlane = (kDegrees + 1) * kLine;
constexpr double kHalfSide = Lattice::kCellSide / 2.0;  // in nodes
constexpr double kPi = 3.141592653589793;

// Terms whose coefficients cannot reach this, for a row of unit weight, need not be kept.
constexpr double kSmallestTerm = 1e-16;
// An allowance for rounding, and for the lattice's cut-off as interpolation magnifies it.
constexpr double kRounding = 6e-15;

std::size_t in_fours(std::size_t count) { return (count + 3) / 4 * 4; }

/// Which products T_i T_j T_k of the three columns' polynomials are kept. Pairs (j, k) are ranked
/// by size, and fill lines of kTaps. Each such group of pairs has a line for each i that it needs.
struct Terms {
  static constexpr std::size_t kGroups = 8;
  struct Pair {
    std::size_t j, k;
    double size;
  };

  std::vector<Pair> pairs;
  std::size_t lines_of[kGroups] = {}, lines = 0;
  std::size_t ks_of[kDegrees] = {}, pairs_before[kDegrees + 1] = {};  // by j, in fours
  double dropped = 0;
  double points[kDegrees];                             // of interpolation, in [-1, 1]
  alignas(64) double transform[kDegrees][kTaps] = {};  // from the values there to coefficients

  Terms() {
    // The kernel is a mean of waves whose frequency w is normal. So over half a side of b
    // bandwidths, coefficient i is at most 2 E|J_i(b w)| <= 2 (b / 2)^i E|w|^i / i!.
    constexpr double kQuarter = Patch::kWidth / 4;
    double sizes[kDegrees + 4] = {2, 2 * kQuarter * std::sqrt(2 / kPi)};
    for (std::size_t i = 2; i < std::size(sizes); ++i)
      sizes[i] = sizes[i - 2] * kQuarter * kQuarter / static_cast<double>(i);
    sizes[0] = 1;
    for (std::size_t j = 0; j < std::size(sizes); ++j) {
      for (std::size_t k = 0; k < std::size(sizes); ++k)
        pairs.push_back({j, k, sizes[j] * sizes[k]});
    }
    const auto rank = [](const Pair& p) { return std::max(p.j, p.k) < kDegrees ? p.size : 0.0; };
    std::stable_sort(pairs.begin(), pairs.end(),
                     [&](const Pair& a, const Pair& b) { return rank(a) > rank(b); });
    for (std::size_t group = 0; group < kGroups; ++group) {
      std::size_t& count = lines_of[group];
      while (count < kDegrees && sizes[count] * pairs[group * kTaps].size >= kSmallestTerm) ++count;
      lines += count;
    }
    for (std::size_t p = 0; p < pairs.size(); ++p) {
      for (std::size_t i = p < kGroups * kTaps ? lines_of[p / kTaps] : 0; i < std::size(sizes);
           ++i) {
        // Interpolation folds a degree that it lacks onto a lower one, so that it counts twice.
        const bool folds = std::max({i, pairs[p].j, pairs[p].k}) >= kDegrees;
        dropped += (folds ? 2 : 1) * sizes[i] * pairs[p].size;
      }
    }
    pairs.resize(kGroups * kTaps);
    for (const Pair& pair : pairs) ks_of[pair.j] = std::max(ks_of[pair.j], in_fours(pair.k + 1));
    for (std::size_t j = 0; j < kDegrees; ++j) pairs_before[j + 1] = pairs_before[j] + ks_of[j];

    // The angle is reduced in whole numbers, so that the cosine keeps its last digits.
    const auto cosine = [](std::size_t steps) {
      const auto angle = static_cast<double>(steps % (4 * kDegrees)) - 2 * kDegrees;
      return std::sin((std::abs(angle) - kDegrees) * kPi / (2 * kDegrees));
    };
    for (std::size_t s = 0; s < kDegrees; ++s) {
      points[s] = cosine(2 * s + 1);
      for (std::size_t i = 0; i < kDegrees; ++i)
        transform[s][i] = cosine(i * (2 * s + 1)) * (i == 0 ? 1 : 2) / kDegrees;
    }
  }
};

const Terms& kept() {
  static const Terms terms;
  return terms;
}

}  // namespace

double Patch::near_error() { return kept().dropped + kRounding; }

void Patch::cover(const Lattice& lattice, const Routines& simd, const std::vector<Interval>& box) {
  const Terms& terms = kept();
  lattice_ = &lattice;
  simd_ = &simd;
  slots_.clear();
  if (stencils_.empty()) {
    stencils_.resize(Terms::kGroups);
    for (std::size_t group = 0, line = 0; group < Terms::kGroups; ++group) {
      Stencil& stencil = stencils_[group];
      stencil.lines = terms.lines_of[group];
      for (std::size_t i = 0; i < stencil.lines; ++i) stencil.starts[i] = kLine * line++;
    }
    bases_.reset(3 * kTaps * kTaps);
    work_.reset(kTaps * kPlane + (terms.pairs_before[kDegrees] + kTaps) * kLine);
  }
  const double low[] = {box[0].low, box[1].low, box[2].low};
  const double high[] = {box[0].high, box[1].high, box[2].high};
  corner_ = 0;
  for (std::size_t j = 0; j < 3; ++j) {
    centre_[j] = (lattice.position(low, j) + lattice.position(high, j)) / 2;
    const auto first = static_cast<std::size_t>(centre_[j]) - (kTaps / 2 - 1);
    corner_ += first * lattice.stride(j);
    alignas(64) double factors[kDegrees][kTaps];
    // Interpolation would spread the last digits of a quicker exponential over the whole cell.
    for (std::size_t s = 0; s < kDegrees; ++s) {
      for (std::size_t k = 0; k < kTaps; ++k) {
        const double gap = static_cast<double>(first + k) - centre_[j];
        const double u = (gap - kHalfSide * terms.points[s]) * kNodeStep;
        factors[s][k] = std::exp(-u * u);
      }
    }
    simd.multiply({factors[0], kTaps}, {terms.transform[0], kTaps}, {kTaps, kDegrees, kTaps}, false,
                  &bases_[j * kTaps * kTaps], kTaps);
  }
}

void Patch::place(const double* point) {
  double values[3][kDegrees];
  for (std::size_t j = 0; j < 3; ++j) {
    values[j][0] = 1;
    values[j][1] = (lattice_->position(point, j) - centre_[j]) / kHalfSide;
  }
  for (std::size_t i = 2; i < kDegrees; ++i) {
    for (double* t : values) t[i] = 2 * t[1] * t[i - 1] - t[i - 2];
  }
  const Terms::Pair* pair = kept().pairs.data();
  for (Stencil& stencil : stencils_) {
    std::copy_n(values[0], kDegrees, stencil.across);
    for (std::size_t p = 0; p < kTaps; ++p, ++pair)
      stencil.along[2 * p] = stencil.along[2 * p + 1] = values[1][pair->j] * values[2][pair->k];
  }
}

// One column at a time: the second, the third, and then the first, along which the lines run.
void Patch::expand(const double* table, double* out) {
  const Terms& terms = kept();
  const auto project = [&](std::size_t column, const Matrix& lines, std::size_t degrees,
                           double* to) {
    simd_->multiply({&bases_[column * kTaps * kTaps], kTaps}, lines, {degrees, kTaps, kLine}, false,
                    to, kLine);
  };
  double* by_plane = work_.data();
  double* by_pair = by_plane + kTaps * kPlane;
  double* turned = by_pair + terms.pairs_before[kDegrees] * kLine;
  for (std::size_t plane = 0; plane < kTaps; ++plane) {
    // The table is seldom in cache. So a plane is taken in small parts, and each fetches a little
    // of the next plane.
    const Matrix lines{table + corner_ + plane * lattice_->stride(2), lattice_->stride(1)};
    std::size_t fetched = plane + 1 < kTaps ? 0 : kTaps;
    for (std::size_t degree = 0; degree < kDegrees; degree += 4) {
      for (std::size_t first = 0; first < kLine; first += 16) {
        for (const std::size_t stop = std::min(fetched + 2, kTaps); fetched < stop; ++fetched) {
          const double* line = lines.data + lattice_->stride(2) + fetched * lines.stride;
          for (std::size_t k = 0; k <= kLine; k += 8) prefetch(line + std::min(k, kLine - 1));
        }
        simd_->multiply({&bases_[kTaps * kTaps + degree], kTaps},
                        {lines.data + first, lines.stride}, {4, kTaps, 16}, false,
                        by_plane + plane * kPlane + degree * kLine + first, kLine);
      }
    }
  }
  for (std::size_t j = 0; j < kDegrees; ++j) {
    project(2, {by_plane + j * kLine, kPlane}, terms.ks_of[j],
            by_pair + terms.pairs_before[j] * kLine);
  }
  const Terms::Pair* pair = terms.pairs.data();
  for (const std::size_t lines : terms.lines_of) {
    for (std::size_t p = 0; p < kTaps; ++p, ++pair) {
      const double* line = by_pair + (terms.pairs_before[pair->j] + pair->k) * kLine;
      for (std::size_t node = 0; node < kTaps; ++node)
        std::memcpy(turned + node * kLine + 2 * p, line + 2 * node, 2 * sizeof(double));
    }
    project(0, {turned, kLine}, in_fours(lines), out);
    out += lines * kLine;
  }
}

Sums Patch::collect(const double* table) {
  const auto [slot, is_new] = slots_.try_emplace(table, slots_.size());
  // The last product may write up to three lines more than are kept.
  if (slot->second == terms_.size()) terms_.emplace_back((kept().lines + 3) * kLine);
  double* terms = terms_[slot->second].data();
  if (is_new) expand(table, terms);
  Sums total{0, 0};
  for (auto stencil = stencils_.rbegin(); stencil != stencils_.rend(); ++stencil) {
    const Sums part = simd_->collect(*stencil, terms);
    total = {total.mass + part.mass, total.moment + part.moment};
  }
  return total;
}

}  // namespace catebounds
