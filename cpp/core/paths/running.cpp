#include "paths/running.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "paths/profile.hpp"
#include "runtime/prefetch.hpp"

namespace catebounds {
namespace {

/// An allowance for rounding, as a share of the window's mass without its kernel. The polynomial's
/// terms come to at most 9 in size, and a tail is found as the total less a prefix.
constexpr double kRounding = 0x1p-46;

/// Rows are fetched this far ahead of their turn.
constexpr std::size_t kAhead = 8;

double power_of_two_above(double value) {
  return value > 0 ? std::ldexp(2.0, std::ilogb(value)) : 0.0;
}

template <std::size_t P>
void split(const Splitter& grids, double mass, double y, double a, double (&node)[4 * P]) {
  for (std::size_t p = 0; p < P; ++p, mass *= a) {
    node[2 * p] = mass;
    node[2 * p + 1] = mass * y;
  }
  for (std::size_t k = 0; k < 2 * P; ++k) {
    const double term = node[k];
    node[k] = (term + grids.coarse) - grids.coarse;
    node[2 * P + k] = ((term - node[k]) + grids.fine) - grids.fine;
  }
}

template <std::size_t P>
void add_node(const double* __restrict from, double* __restrict to) {
  for (std::size_t k = 0; k < 4 * P; ++k) to[k] += from[k];
}

std::size_t lowest_bit_of(std::size_t i) { return i & (0 - i); }

/// The first place at which `is_before` fails. It is usually a step or two from `place`.
template <class Test>
std::size_t settle(const Buffer<Ranked>& sorted, std::size_t place, const Test& is_before) {
  const Ranked* rows = sorted.data();
  if (place == 0 || is_before(rows[place - 1])) {
    for (const std::size_t stop = std::min(sorted.size(), place + 16); place < stop; ++place) {
      if (!is_before(rows[place])) return place;
    }
  }
  return static_cast<std::size_t>(std::partition_point(rows, rows + sorted.size(), is_before) -
                                  rows);
}

}  // namespace

Splitter::Splitter(double total, std::size_t terms) {
  const double bound = 16 * power_of_two_above(total);
  const double rest = 0x1p-52 * bound * power_of_two_above(static_cast<double>(terms));
  coarse = 3 * bound;
  fine = 3 * rest;
  error = 0x1p-52 * rest;
}

void Track::build(const Arm& arm, const Rows& nearby, const Interval& queries,
                  Execution& execution) {
  rows = nearby;
  window = arm.kernel().window();
  centre = queries.low + queries.length() / 2;
  has_odds = arm.overview().odds > 0;
  ++builds;

  Buffer<double> x(rows.blocks * kBlock);
  struct Masses {
    double weight = 0, count = 0, odds = 0;
  };
  std::vector<Masses> parts(Execution::ranges(x.size()));
  const std::size_t counted = is_corrected(rows) ? kX + 1 : kWeight;
  execution.run_ranges(x.size(), [&](std::size_t begin, std::size_t end) {
    Masses part;
    for (std::size_t block = begin / kBlock; block < end / kBlock; ++block) {
      std::copy_n(column(rows, block, kX), kBlock, &x[block * kBlock]);
      for (std::size_t i = 0; i < kBlock; ++i) {
        part.weight += column(rows, block, kWeight)[i];
        part.count += column(rows, block, counted)[i];
        part.odds += column(rows, block, kOdds)[i];
      }
    }
    parts[begin / Execution::kRange] = part;
  });
  Masses all;
  for (const Masses& part : parts)
    all = {all.weight + part.weight, all.count + part.count, all.odds + part.odds};
  weight = Splitter(all.weight, x.size());
  count = Splitter(all.count, x.size());
  odds = Splitter(all.odds, x.size());
  sorted = sort_values(x.data(), x.size(), execution);
}

template <std::size_t P, bool kBlockOnly>
void RunningSums::add(std::size_t first, std::size_t last, double sign, Execution& execution) {
  const Track& track = *track_;
  const Rows& rows = track.rows;
  const auto row_at = [&](std::size_t place) {
    const Index row = track.sorted[place].index;
    return column(rows, row / kBlock, 0) + row % kBlock;
  };
  for (std::size_t place = first; place < last; ++place) {
    if (place % Execution::kRange == 0) execution.poll();
    const double* ahead = row_at(std::min(place + kAhead, track.sorted.size() - 1));
    for (const std::size_t which : {kY, kWeight, kOdds}) prefetch(ahead + which * kBlock);

    const double* row = row_at(place);
    const double y = row[kY * kBlock];
    const double a = (track.sorted[place].value - track.centre) * track.window.axes[0].inverse;
    // Rounding to even treats both signs alike, as each grid's constant is an even multiple of it.
    double node[4 * P];
    split<P>(track.weight, sign * row[kWeight * kBlock], y, a, node);
    add_node<P>(node, weight_);
    if (is_corrected(rows)) {
      split<P>(track.count, sign * row[(kX + 1) * kBlock], y, a, node);
      add_node<P>(node, count_);
    }
    if (!track.has_odds) continue;
    split<P>(track.odds, sign * row[kOdds * kBlock], y, a, node);
    add_node<P>(node, odds_);
    std::size_t i = track.sorted[place].index / kBlock + 1;
    do {
      add_node<P>(node, &tree_[4 * P * i]);
      i += lowest_bit_of(i);
    } while (!kBlockOnly && i < rows.blocks);
  }
}

template <std::size_t P>
void RunningSums::move_to(double query, Execution& execution) {
  const Track& track = *track_;
  const Axis& axis = track.window.axes[0];
  // The tests of simd/shapes.hpp, to the last bit: a block's own masses come from there.
  const double slack = edge_slack(query, axis);
  const auto is_inside = [&](const Ranked& row) {
    const double distance = std::abs(row.value - query);
    return P == 1 ? distance <= axis.bandwidth / 2 + slack : axis.bandwidth - distance > slack;
  };
  if (build_ != track.builds) first_ = last_ = 0;
  const std::size_t first = settle(track.sorted, first_, [&](const Ranked& row) {
    return row.value < query && !is_inside(row);
  });
  const std::size_t last = settle(
      track.sorted, last_, [&](const Ranked& row) { return row.value < query || is_inside(row); });

  // After a long step, filling the tree afresh is quicker than walking there.
  const std::size_t blocks = track.rows.blocks;
  const bool walks = build_ == track.builds && first >= first_ && last >= last_ && first <= last_ &&
                     (first - first_) + (last - last_) <= (last - first) / 2 + blocks;
  if (walks) {
    add<P, false>(first_, first, -1, execution);
    add<P, false>(last_, last, 1, execution);
  } else {
    tree_.reset(track.has_odds ? 4 * P * (blocks + 1) : 0);
    std::fill_n(tree_.data(), tree_.size(), 0.0);
    for (double* node : {weight_, count_, odds_}) std::fill_n(node, kLargestNode, 0.0);
    add<P, true>(first, last, 1, execution);
    for (std::size_t i = 1; track.has_odds && i < blocks; ++i) {
      const std::size_t parent = i + lowest_bit_of(i);
      if (parent < blocks) add_node<P>(&tree_[4 * P * i], &tree_[4 * P * parent]);
    }
  }
  build_ = track.builds;
  first_ = first;
  last_ = last;
  offset_ = (query - track.centre) * axis.inverse;
}

template <std::size_t P>
Sums RunningSums::evaluate(const double* node) const {
  const auto power = [&](std::size_t p) {
    return Sums{node[2 * p] + node[2 * (P + p)], node[2 * p + 1] + node[2 * (P + p) + 1]};
  };
  if constexpr (P == 1) {
    return power(0);
  } else {
    return (1 - offset_ * offset_) * power(0) + (2 * offset_) * power(1) - power(2);
  }
}

template <std::size_t P>
Sums RunningSums::below(std::size_t edge) const {
  double node[4 * P] = {};
  for (std::size_t i = edge; i > 0; i -= lowest_bit_of(i)) add_node<P>(&tree_[4 * P * i], node);
  return evaluate<P>(node);
}

template <std::size_t P>
void RunningSums::summarise(Profile& profile) const {
  const Sums weight = evaluate<P>(weight_);
  profile.totals = {weight, is_corrected(profile.rows) ? evaluate<P>(count_).mass : weight.mass};
  profile.odds = evaluate<P>(odds_);
  // The coefficients' sizes add up to less than 4, and both a mass and a moment are rounded.
  const auto error = [&](const double* node, const Splitter& grids) {
    return kRounding * (node[0] + node[2 * P]) +
           8 * grids.error * static_cast<double>(last_ - first_);
  };
  profile.weight_error = error(weight_, track_->weight);
  profile.odds_error = error(odds_, track_->odds);
}

Sums RunningSums::below(std::size_t edge) const {
  return is_flat_ ? below<1>(edge) : below<3>(edge);
}

void RunningSums::describe(const Track& track, Profile& profile, Execution& execution) {
  track_ = &track;
  is_flat_ = track.window.shape == Shape::kUniform;
  profile.rows = track.rows;
  profile.window = track.window;
  profile.read_from(*this);
  is_flat_ ? move_to<1>(*profile.query, execution) : move_to<3>(*profile.query, execution);
  is_flat_ ? summarise<1>(profile) : summarise<3>(profile);
}

}  // namespace catebounds
