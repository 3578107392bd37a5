#include "paths/neighbourhood.hpp"

#include <algorithm>
#include <cmath>

#include "runtime/prefetch.hpp"

#ifdef _MSC_VER
#include <intrin.h>
#endif

namespace catebounds {
namespace {

// Costs per row, where one query's pass over it costs 1.
constexpr double kFilterCost = 2;
constexpr double kCopyCost = 12;

Index lowest_bit(std::uint64_t word) {
#ifdef _MSC_VER
  unsigned long bit;
  _BitScanForward64(&bit, word);
  return bit;
#else
  return static_cast<Index>(__builtin_ctzll(word));
#endif
}

}  // namespace

void Neighbourhood::use_all(const Arm& arm) {
  rows_ = arm.rows().view();
  is_all_ = true;
  largest_omitted_ = 0;
}

void Neighbourhood::gather(const Arm& arm, const Slab& slab, const std::vector<Interval>& box,
                           double reach, double passes, Execution& execution) {
  const RowStore& all = arm.rows();
  const Kernel& kernel = arm.kernel();
  const auto pays = [&](std::size_t count, double cost) {
    return static_cast<double>(count) * cost <= static_cast<double>(all.size());
  };
  // The margin keeps a row on the very edge of a window, however its distance rounds.
  const double padded = reach * (1 + 4 * kEdgeSlack);
  const double length = padded * kernel.axis(slab.axis()).bandwidth;
  const auto [first, last] =
      slab.between(box[slab.axis()].low - length, box[slab.axis()].high + length);

  const Index* ranks = slab.ranks() + first;
  std::size_t count = last - first;
  if (kernel.dims() > 1) {
    if (!pays(count, 2 * kFilterCost / passes)) return use_all(arm);
    filter(kernel, slab, box, padded, first, last, execution);
    ranks = near_.data();
    count = near_.size();
  }
  if (count == all.size() || !pays(count, 1 + kCopyCost / passes)) return use_all(arm);

  sort_ranks(ranks, count, all.size());
  const std::size_t width = all.view().width;
  store_.reset(count, kernel.dims(), is_corrected(all.view()));
  for (std::size_t i = 0; i < count; ++i) {
    if (i % Execution::kRange == 0) execution.poll();
    const double* ahead = &all.at(ordered_[std::min(i + 32, count - 1)], 0);
    const double* from = &all.at(ordered_[i], 0);
    double* to = &store_.at(i, 0);
    for (std::size_t c = 0; c < width; ++c) {
      prefetch(ahead + c * kBlock);
      to[c * kBlock] = from[c * kBlock];
    }
  }
  store_.pad();
  rows_ = store_.view();
  is_all_ = false;
  largest_omitted_ = kernel.is_gaussian() ? std::exp(-reach * reach / 2) : 0.0;
}

// A Gaussian's reach is a ball around the box, and a compact product kernel's is a larger box.
void Neighbourhood::filter(const Kernel& kernel, const Slab& slab, const std::vector<Interval>& box,
                           double reach, std::size_t first, std::size_t last,
                           Execution& execution) {
  constexpr std::size_t kStep = 1024;
  const bool ball = kernel.is_gaussian();
  near_.reset(last - first);
  std::size_t count = 0;
  for (std::size_t begin = first; begin < last; begin += kStep) {
    if ((begin - first) % Execution::kRange == 0) execution.poll();
    const std::size_t size = std::min(kStep, last - begin);
    double distances[kStep] = {};
    for (std::size_t j = 0; j < kernel.dims(); ++j) {
      const double* x = slab.covariate(j) + begin;
      const double low = box[j].low, high = box[j].high, scale = kernel.axis(j).inverse / reach;
      for (std::size_t i = 0; i < size; ++i) {
        const double gap = (x[i] - std::min(std::max(x[i], low), high)) * scale;
        distances[i] = ball ? distances[i] + gap * gap : std::max(distances[i], gap * gap);
      }
    }
    for (std::size_t i = 0; i < size; ++i) {
      near_[count] = slab.ranks()[begin + i];
      count += distances[i] <= 1 ? 1 : 0;
    }
  }
  near_.reset(count);
}

// The ranks are distinct, so a bitmap sorts them in linear time, unless they are too few to be
// worth reading it through.
void Neighbourhood::sort_ranks(const Index* ranks, std::size_t count, std::size_t total) {
  ordered_.reset(count);
  Index* out = ordered_.data();
  if (count < total / 1024) {
    std::sort(out, std::copy_n(ranks, count, out));
    return;
  }
  marks_.assign((total + 63) / 64, 0);
  for (std::size_t i = 0; i < count; ++i) {
    marks_[ranks[i] / 64] |= std::uint64_t{1} << (ranks[i] % 64);
  }
  for (std::size_t w = 0; w < marks_.size(); ++w) {
    for (std::uint64_t word = marks_[w]; word != 0; word &= word - 1) {
      *out++ = static_cast<Index>(w * 64) + lowest_bit(word);
    }
  }
}

}  // namespace catebounds
