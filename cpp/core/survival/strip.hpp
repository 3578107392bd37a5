// One curve's weighted scores for a strip of rows, at one moment after another.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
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
    Lane &m = m_, &z = z_;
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

  /// Prepares `add_limited` at the moment that was last moved to.
  void measure_spread() {
    for (std::size_t i = 0; i < size_; ++i) {
      sd_[i] = std::sqrt(std::max(m_[i] * (1 - m_[i]), 0.0));
      spread_[i] = others_[i] * sd_[i];
    }
    for (std::size_t i = begin_; i < end_; ++i)
      spread_[i] = sd_[i] > 0 ? gain[i].low * (0.5 - m_[i]) / sd_[i] : 0;
  }

  /// Adds what one tilt does to the scores, where the outcome share is `root` squared.
  void add_limited(std::size_t tilt, double root, Lane& scores) const {
    const Pair slope = tilts_.slopes[tilt];
    const double reach = root * tilts_.reaches[tilt], threshold = tilts_.threshold(tilt);
    for (std::size_t i = 0; i < size_; ++i) {
      const bool is_high = m_[i] > threshold;
      const double shift = is_high ? slope.high * (1 - m_[i]) : slope.low * m_[i];
      const double free = is_high ? slope.high * gain[i].high : slope.low * gain[i].low;
      const bool is_less = sd_[i] > 0 && std::abs(reach) * sd_[i] < std::abs(shift);
      scores[i] += is_less ? reach * spread_[i] : free;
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
  Lane m_, z_, sd_, spread_;
};

}  // namespace catebounds::survival
