#include "paths/neighbourhood.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>
#include <vector>

#include "runtime/prefetch.hpp"

#ifdef _MSC_VER
#include <intrin.h>
#endif

namespace catebounds {
namespace {

// Costs per row, where one query's pass over it costs 1.
constexpr double kFilterCost = 2;
constexpr double kCopyCost = 12;

// A task of this many rows takes tens of microseconds, far more than handing it out does.
constexpr std::size_t kTaskRows = 64 * kBlock;

Index lowest_bit(std::uint64_t word) {
#ifdef _MSC_VER
  unsigned long bit;
  _BitScanForward64(&bit, word);
  return bit;
#else
  return static_cast<Index>(__builtin_ctzll(word));
#endif
}

/// The points within reach of a box: a ball around it for the Gaussian, and a larger box for a
/// compact product kernel.
struct Reach {
  const Kernel& kernel;
  const std::vector<Interval>& box;
  double length;  // in bandwidths

  /// Writes rank(i) for those of up to kBlock rows that are within it, and says how many.
  template <class Column, class Rank>
  std::size_t keep(std::size_t size, const Column& covariate, const Rank& rank, Index* out) const {
    const bool ball = kernel.is_gaussian();
    double distances[kBlock] = {};
    for (std::size_t j = 0; j < kernel.dims(); ++j) {
      const double* x = covariate(j);
      const double low = box[j].low, high = box[j].high, scale = kernel.axis(j).inverse / length;
      for (std::size_t i = 0; i < size; ++i) {
        const double gap = (x[i] - std::min(std::max(x[i], low), high)) * scale;
        distances[i] = ball ? distances[i] + gap * gap : std::max(distances[i], gap * gap);
      }
    }
    std::size_t count = 0;
    for (std::size_t i = 0; i < size; ++i) {
      out[count] = rank(i);
      count += distances[i] <= 1 ? 1 : 0;
    }
    return count;
  }
};

/// Fills `out` with what keep(first, count, destination) leaves of `size` rows, block by block.
template <class Keep>
void filter(std::size_t size, Buffer<Index>& out, Execution& execution, const Keep& keep) {
  out.reset(size);
  std::vector<std::size_t> counts((size + kTaskRows - 1) / kTaskRows);
  execution.run(counts.size(), 5.0 * static_cast<double>(size), [&](std::size_t task, int) {
    const std::size_t begin = task * kTaskRows, end = std::min(size, begin + kTaskRows);
    std::size_t kept = begin;
    for (std::size_t i = begin; i < end; i += kBlock)
      kept += keep(i, std::min(kBlock, end - i), &out[kept]);
    counts[task] = kept - begin;
    execution.charge(5.0 * static_cast<double>(end - begin));
  });
  out.close_gaps(counts, kTaskRows);
}

}  // namespace

void Neighbourhood::use_all(const Arm& arm, const Grid* grid) {
  rows_ = arm.rows().view();
  tiers_ = grid != nullptr ? &grid->tiers() : nullptr;
  is_all_ = true;
  largest_omitted_ = 0;
}

void Neighbourhood::gather(const Arm& arm, const Slab& slab, const std::vector<Interval>& box,
                           double reach, double passes, const Grid* grid, Execution& execution) {
  const RowStore& all = arm.rows();
  const Kernel& kernel = arm.kernel();
  const auto pays = [&](std::size_t count, double cost) {
    return static_cast<double>(count) * cost <= static_cast<double>(all.size());
  };
  // The margin keeps a row on the very edge of a window, however its distance rounds.
  const Reach within{kernel, box, reach * (1 + 4 * kEdgeSlack)};
  const double length = within.length * kernel.axis(slab.axis()).bandwidth;
  const Interval strip{box[slab.axis()].low - length, box[slab.axis()].high + length};
  const std::pair<std::size_t, std::size_t> span = slab.between(strip.low, strip.high);
  const Index* ranks = slab.ranks() + span.first;
  std::size_t count = span.second - span.first;
  const bool is_line = kernel.dims() == 1;
  if (!pays(count, is_line ? 1 + kCopyCost / passes : 2 * kFilterCost / passes))
    return use_all(arm, grid);

  // Several threads do better to test every row where it lies than to sort ranks on one. Both ways
  // apply the same tests, and so find the same rows.
  const bool in_place = execution.is_parallel() && !pays(count, 16);
  if (in_place) {
    filter(all.size(), ordered_, execution, [&](std::size_t first, std::size_t size, Index* out) {
      const auto covariate = [&](std::size_t j) { return &all.at(first, kX + j); };
      const auto rank = [&](std::size_t i) { return static_cast<Index>(first + i); };
      const std::size_t near = is_line ? size : within.keep(size, covariate, rank, out);
      std::size_t kept = 0;
      for (std::size_t i = 0; i < near; ++i) {
        out[kept] = is_line ? rank(i) : out[i];
        const double x = covariate(slab.axis())[out[kept] - first];
        kept += static_cast<std::size_t>((strip.low <= x) & (x <= strip.high));
      }
      return kept;
    });
    count = ordered_.size();
  } else if (!is_line) {
    filter(count, near_, execution, [&](std::size_t first, std::size_t size, Index* out) {
      const auto covariate = [&](std::size_t j) { return slab.covariate(j) + span.first + first; };
      return within.keep(size, covariate, [&](std::size_t i) { return ranks[first + i]; }, out);
    });
    ranks = near_.data();
    count = near_.size();
  }
  if (count == all.size() || !pays(count, 1 + kCopyCost / passes)) return use_all(arm, grid);
  if (!in_place) sort_ranks(ranks, count, all.size());
  copy_rows(all, grid, execution);
  is_all_ = false;
  largest_omitted_ = kernel.is_gaussian() ? std::exp(-reach * reach / 2) : 0.0;
}

void Neighbourhood::copy_rows(const RowStore& all, const Grid* grid, Execution& execution) {
  struct Piece {
    std::size_t first, last, to;
  };
  const Index* ranks = ordered_.data();
  const std::size_t count = ordered_.size(), width = all.view().width;
  const std::size_t tier_rows = grid != nullptr ? grid->layout().tier_rows : 0;
  std::vector<Piece> pieces;
  std::size_t size = 0;
  for (std::size_t first = 0; first < count; first = pieces.back().last) {
    std::size_t last = std::min(count, first + kTaskRows);
    if (grid != nullptr) {
      const std::size_t next_tier = (ranks[first] / tier_rows + 1) * tier_rows;
      last = static_cast<std::size_t>(std::lower_bound(ranks + first, ranks + count, next_tier) -
                                      ranks);
    }
    pieces.push_back({first, last, size});
    size += (last - first + kBlock - 1) / kBlock * kBlock;
  }
  store_.reset(size, all.view().dims, is_corrected(all.view()));
  execution.run(pieces.size(), 2 * kCopyCost * static_cast<double>(count),
                [&](std::size_t task, int) {
                  const Piece& piece = pieces[task];
                  for (std::size_t i = piece.first; i < piece.last; ++i) {
                    const double* ahead = &all.at(ranks[std::min(i + 32, count - 1)], 0);
                    const double* from = &all.at(ranks[i], 0);
                    double* to = &store_.at(piece.to + i - piece.first, 0);
                    for (std::size_t c = 0; c < width; ++c) {
                      prefetch(ahead + c * kBlock);
                      to[c * kBlock] = from[c * kBlock];
                    }
                  }
                  store_.pad_from(piece.to + piece.last - piece.first);
                  execution.charge(2 * kCopyCost * static_cast<double>(piece.last - piece.first));
                });
  rows_ = store_.view();
  if (grid == nullptr) return;
  own_tiers_.clear();
  for (const Piece& piece : pieces)
    own_tiers_.add(rows_, piece.to / kBlock, ranks[piece.first] / tier_rows);
  own_tiers_.close(rows_, grid->tiers().size());
  tiers_ = &own_tiers_;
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
