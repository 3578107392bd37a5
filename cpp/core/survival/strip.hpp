// One curve's weighted scores for a strip of rows, at one moment after another.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "survival/curves.hpp"
#include "survival/tally.hpp"

namespace catebounds::survival {

/// Row i's score at a tilt is base[i] plus that tilt's slope times one of gain[i].
class Strip {
 public:
  /// `sign` is that of the curve in the contrast.
  Strip(const Curve& curve, const Tilts& tilts, bool is_survival, double sign)
      : curve_(curve), tilts_(tilts), walk_(curve.risk), is_survival_(is_survival), sign_(sign) {}

  /// The rows of each arm must lie together.
  void start(const std::int64_t* rows, const Lane& weight, std::size_t size) {
    const auto is_own = [&](std::int64_t row) {
      return curve_.risk.follow_up.arm[row] == curve_.risk.arm;
    };
    size_ = size;
    begin_ = static_cast<std::size_t>(std::find_if(rows, rows + size, is_own) - rows);
    end_ = static_cast<std::size_t>(std::find_if_not(rows + begin_, rows + size, is_own) - rows);
    walk_.start(rows, size, begin_, end_);
    const bool is_direct = curve_.target == Target::kThisArm;
    for (std::size_t i = 0; i < size; ++i) {
      const bool own = is_own(rows[i]);
      own_[i] = own && curve_.target != Target::kOtherArm ? weight[i] : 0;
      others_[i] = own || is_direct ? 0 : weight[i];
      odds_[i] = own && !is_direct ? weight[i] * curve_.odds_against[rows[i]] : 0;
      rank[i] = 0;
    }
  }

  /// Adds this curve's part to `base`.
  void move_to(const Moment& moment, Lane& base) {
    Lane m, z;
    walk_.advance_to(moment.step);
    walk_.read(moment, m, z);
    const double one = is_survival_ ? sign_ : 0, slope = is_survival_ ? -sign_ : sign_;
    const auto fill_others = [&](std::size_t first, std::size_t last) {
      for (std::size_t i = first; i < last; ++i) {
        const double l = others_[i] * m[i];
        gain[i] = {l, others_[i] - l};
        base[i] += one * others_[i] + slope * l;
      }
    };
    fill_others(0, begin_);
    fill_others(end_, size_);
    for (std::size_t i = begin_; i < end_; ++i) {
      const double l = odds_[i] * (z[i] - m[i]);
      gain[i] = {l, -l};
      base[i] += one * own_[i] + slope * (own_[i] * z[i] + l);
    }
    // A risk only rises, and so does its rank.
    const double* thresholds = tilts_.thresholds.data();
    for (std::size_t i = 0, size = size_; i < size; ++i) {
      std::size_t next = rank[i] + (m[i] > thresholds[rank[i]]);
      while (m[i] > thresholds[next]) ++next;
      rank[i] = static_cast<std::uint32_t>(next);
    }
  }

  std::array<Pair, kWalked> gain;  // L and N - L
  std::array<std::uint32_t, kWalked> rank;

 private:
  const Curve& curve_;
  const Tilts& tilts_;
  Walk walk_;
  bool is_survival_;
  double sign_;
  std::size_t size_ = 0, begin_ = 0, end_ = 0;
  Lane own_, others_, odds_;  // the weight, times A, N and A r
};

}  // namespace catebounds::survival
