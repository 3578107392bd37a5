// The sums of squares of independent rows' scores at one moment, for every tilt.
//
// A score is base + a + b, where a and b are the two curves' slopes times their gains. Each term of
// its square depends on one curve's rank, but for a b, which depends on both.
#pragma once

#include <algorithm>
#include <vector>

#include "survival/strip.hpp"

namespace catebounds::survival {

class Squares {
 public:
  explicit Squares(const std::vector<Tilts>& tilts)
      : tilts_(tilts), ranks_(tilts[0].ranks()), sums_(kTables * ranks_) {}

  void add(const std::vector<Strip>& strips, const Lane& base, const Lane& mass, std::size_t size) {
    // Neighbouring rows often share a rank. One loop lets their additions overlap.
    const Strip &first = strips.front(), &second = strips.back();
    const bool is_pair = strips.size() == 2, is_swapped = is_pair && falling() == 1;
    Pair plain{0, 0}, *sums = sums_.data();
    const std::size_t ranks = ranks_;
    for (std::size_t i = 0; i < size; ++i) {
      const double b = base[i], w = mass[i];
      const Row one{first.gain[i], first.rank[i]}, two{second.gain[i], second.rank[i]};
      const auto add_own = [&](const Row& row, Pair* tables) {
        tables[row.rank] += row.gain * row.gain;
        tables[ranks + row.rank] += row.gain * b;
        tables[2 * ranks + row.rank] += row.gain * w;
      };
      plain += Pair{b, w} * b;
      add_own(one, sums);
      if (!is_pair) continue;
      add_own(two, sums + 3 * ranks);
      add_product(is_swapped ? two : one, is_swapped ? one : two, sums, ranks);
    }
    plain_ += plain;
  }

  /// Writes the sums of the scores' squares, and of their products with the mass. Call it once.
  void finish(double* squares, double* crosses) {
    std::fill_n(squares, ranks_ - 1, plain_.low);
    std::fill_n(crosses, ranks_ - 1, plain_.high);
    for (std::size_t c = 0; c < tilts_.size(); ++c) {
      const Tilts& tilts = tilts_[c];
      for (std::size_t k = 0; k < 3; ++k) tilts.accumulate(table(3 * c + k));
      for (std::size_t j = 0; j + 1 < ranks_; ++j) {
        const Pair slope = tilts.slopes[j];
        squares[j] += (slope * slope * tilts.at(table(3 * c), j)).sum() +
                      2 * (slope * tilts.at(table(3 * c + 1), j)).sum();
        crosses[j] += (slope * tilts.at(table(3 * c + 2), j)).sum();
      }
    }
    if (tilts_.size() == 2) finish_products(squares);
  }

 private:
  static constexpr std::size_t kOuter = 6, kInner = 7, kTables = 8;
  struct Row {
    Pair gain;
    std::size_t rank;
  };

  Pair* table(std::size_t which) { return sums_.data() + which * ranks_; }
  /// The curve whose own tilts are the inverses.
  std::size_t falling() const { return tilts_[1].is_inverse(); }

  // As the tilt grows, the falling curve's row turns low at p, and the rising curve's high at q.
  // Before both it is (high, low), and after both (low, high). Between them, the two are alike.
  static void add_product(Row falling, Row rising, Pair* sums, std::size_t ranks) {
    Pair *outer = sums + kOuter * ranks, *inner = sums + kInner * ranks;
    const Pair a = falling.gain, b = rising.gain, alike = a * b;
    const std::size_t p = falling.rank, q = ranks - 1 - rising.rank, is_low = p < q;
    const std::size_t first = q + is_low * (p - q);  // a branch here would be a coin's toss
    outer[first].high += a.high * b.low;
    outer[p + q - first].low += a.low * b.high;
    inner[p] += alike * kBetween[is_low];
    inner[q] += alike * kBetween[2 + is_low];
  }
  // Where p < q both are low from p up to q, and otherwise both are high from q up to p.
  static constexpr Pair kBetween[4] = {{0, -1}, {1, 0}, {0, 1}, {-1, 0}};

  void finish_products(double* squares) {
    const Tilts &a = tilts_[falling()], &b = tilts_[1 - falling()];
    a.accumulate(table(kOuter));
    Pair alike{0, 0};
    for (std::size_t j = 0; j + 1 < ranks_; ++j) {
      alike += table(kInner)[j];
      const Pair unlike = a.at(table(kOuter), j) * Pair{b.slopes[j].high, b.slopes[j].low};
      squares[j] += 2 * ((a.slopes[j] * unlike).sum() + (a.slopes[j] * b.slopes[j] * alike).sum());
    }
  }

  const std::vector<Tilts>& tilts_;
  std::size_t ranks_;
  Pair plain_{0, 0};  // the sums of base^2 and of mass times base
  std::vector<Pair> sums_;
};

}  // namespace catebounds::survival
