#pragma once

#include <algorithm>
#include <cstddef>
#include <limits>
#include <vector>

#include "paths/running.hpp"
#include "paths/tiers.hpp"
#include "simd/routines.hpp"

namespace catebounds {

inline Sums operator+(const Sums& a, const Sums& b) {
  return {a.mass + b.mass, a.moment + b.moment};
}
inline Sums operator-(const Sums& a, const Sums& b) {
  return {a.mass - b.mass, a.moment - b.moment};
}
inline Sums operator*(double factor, const Sums& a) { return {factor * a.mass, factor * a.moment}; }
inline double mean(const Sums& sums) { return sums.moment / sums.mass; }

/// The sums of k w r on each side of a block edge: (R_j, S_j) and (R_n - R_j, S_n - S_j).
struct Cut {
  Sums below, above;
};

class Patch;

/// How one arm's mass at one query is spread over its outcomes. Nothing in it depends on Gamma.
/// Every path produces a Profile and every solver reads one, so they combine freely.
/// It borrows from the path that filled it, and is valid until that path moves on.
class Profile {
 public:
  Rows rows;
  Window window{};
  const Routines* simd = nullptr;
  const double* query = nullptr;

  double base = 1;  // c
  Totals totals{};
  Sums odds{};  // (R_n, S_n)

  /// Bounds on the mass k w and k w r that the path has left out or got wrong.
  double weight_error = 0, odds_error = 0;

  /// Block sums come from two tables with a row per edge...
  void read_from(const Sums* prefixes, const Sums* suffixes, std::size_t stride) {
    forget();
    prefixes_ = prefixes;
    suffixes_ = suffixes;
    stride_ = stride;
  }
  /// ...or from series terms per edge, at a query `offset` bandwidths from their centre...
  void read_from(const double* terms, double offset) {
    forget();
    terms_ = terms;
    simd->coefficients(offset, coefficients_);
  }
  /// ...or from a compact kernel's running sums...
  void read_from(const RunningSums& running) {
    forget();
    running_ = &running;
  }
  /// ...or from the grid's table per tier, through a patch that is placed at the query. Without
  /// one, the caller then fills the stencil.
  Stencil& read_from(const Tiers& tiers, const double* tables, std::size_t table_size,
                     Patch* patch) {
    forget();
    patch_ = patch;
    tiers_ = &tiers;
    tables_ = tables;
    table_size_ = table_size;
    open_tier_ = kNone;
    for (Known& known : known_) known.edge = kNone;
    return stencil_;
  }
  Sums evaluate(const double* terms) const { return simd->evaluate(coefficients_, terms); }
  Sums collect(const double* table);

  /// (A, B): the part of the sums that confounding cannot move.
  Sums fixed() const { return base * totals.weight; }
  bool is_empty() const { return !((fixed() + odds).mass > 0); }
  double estimate() const { return mean(fixed() + odds); }

  /// Edge e lies just before block e, so there are rows.blocks + 1 of them.
  Cut cut(std::size_t edge) const {
    const std::size_t at = edge * stride_;
    if (terms_ == nullptr && running_ == nullptr) return {prefixes_[at], suffixes_[at]};
    const Sums below =
        terms_ != nullptr ? evaluate(terms_ + edge * 2 * kTerms) : running_->below(edge);
    return {below, odds - below};
  }

  /// If there are tiers, cut() has no sums. Their inner edges do, and so do the edges inside an
  /// open tier, which is scanned from the cut at one of its ends as far as it is asked about.
  const Tiers* tiers() const { return tiers_; }
  Cut tier_cut(std::size_t edge);
  void open_tier(std::size_t tier, const Cut& end, bool from_top);
  Cut cut_in_tier(std::size_t edge);

  const double* outcomes(std::size_t block) const { return column(rows, block, kY); }

  /// k w r for each row of a block, valid until another block is asked for.
  const double* masses(std::size_t block) {
    if (block != cached_block_) simd->weigh(rows, window, query, kOdds, block, block + 1, masses_);
    cached_block_ = block;
    return masses_;
  }

  /// Whether the path's errors move no bound up to this Gamma by more than `tolerance` of the
  /// outcomes' range. At worst, the misplaced mass has the top weight and all else the bottom.
  bool is_accurate(double gamma, double tolerance) const {
    const double misplaced = base * weight_error + gamma * odds_error;
    return misplaced * gamma <= tolerance * (gamma * fixed().mass + odds.mass) &&
           weight_error <= tolerance * totals.weight.mass;
  }

 private:
  static constexpr std::size_t kNone = std::numeric_limits<std::size_t>::max();

  void forget() {
    terms_ = nullptr;
    running_ = nullptr;
    tiers_ = nullptr;
    cached_block_ = kNone;
  }

  const Sums* prefixes_ = nullptr;
  const Sums* suffixes_ = nullptr;
  std::size_t stride_ = 0;
  const double* terms_ = nullptr;
  const RunningSums* running_ = nullptr;
  std::size_t cached_block_ = kNone;
  alignas(64) double coefficients_[kTerms];
  alignas(64) double masses_[kBlock];

  /// Cuts of the grid are costly, and close Gammas ask for the same ones.
  struct Known {
    std::size_t edge;
    Sums below;
  };
  static constexpr std::size_t kKnown = 16;
  const Tiers* tiers_ = nullptr;
  const double* tables_ = nullptr;
  std::size_t table_size_ = 0, open_tier_ = kNone;
  Known known_[kKnown];
  std::size_t first_edge_ = 0, scanned_to_ = 0, scanned_from_ = 0;  // in the open tier
  Cut end_{};
  bool from_top_ = false;
  std::vector<Sums> inside_;
  Patch* patch_ = nullptr;
  Stencil stencil_;
};

}  // namespace catebounds
