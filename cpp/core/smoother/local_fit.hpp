// One query's local polynomial. With kernel weights k and terms z = (1, u, u u'), it solves
//
//   sum k w z (v - D z' beta) = 0,    M = sum k w D z z'
//
// The fit is beta_0 = sum l v, with l = w g and g = k z' M^-1 e_0. Its variance is the sandwich
// sum l^2 (v - D z' beta)^2, and a row's leverage is k w D z' M^-1 z.
#pragma once

#include <array>
#include <vector>

#include "smoother/lattice.hpp"

namespace catebounds {

/// Where one query's results go. Those of the local quadratic may all be null.
struct Fitted {
  double* linear;         // per column
  double* mass;           // sum k w t, per extra column
  double* own;            // the local linear's g at the query itself, for leaving a row out
  double* quadratic;      // per column
  double* variance;       // per column, before any correction for leverage
  double* squared_mass;   // sum l^2 t, for the first `squared` extra columns
  double* leverage;       // its mean over the rows, or the clusters, weighted by their share of l^2
  double* concentration;  // with clusters, for the last `by_cluster` extra columns: see `finish`
  double* sums;           // null, or per column the sums of l times the residual in each block
};

/// One point's row of each array, filled with NaN.
Fitted row_of(const Fitted& out, std::size_t row, const Scores& scores, std::size_t blocks);

/// The mass and the weight at the rim of w D, under the kernel, its square and its cube. A
/// lattice's errors are in proportion to these.
using ErrorWeights = std::array<std::array<double, 2>, 3>;

class LocalFit {
 public:
  LocalFit(const Scores& scores, const Channels& channels, const double* bandwidths,
           const Routines& simd);

  /// Begins a query. All its rows then go through `gather`, and after `solve` through `spread`.
  void start(const double* query, bool with_errors);
  void gather(const Strips& rows, std::size_t size);
  /// Gives false, and writes only the masses, where the window is empty.
  bool solve(const Fitted& out);
  /// `labels` may be null, or has one for each of the `count` rows that are real.
  void spread(const Strips& rows, std::size_t size, const Index* labels, std::size_t count);
  /// `clustered` says that labels are clusters. Labels fall into `blocks` by their remainder.
  void finish(const Fitted& out, bool clustered, std::size_t blocks);

  /// Takes the place of every step after `start`, given `width` moments for each channel.
  bool from_moments(const double* moments, std::size_t width, const Fitted& out);
  /// Whether a lattice's errors leave each column's interval within what it is `allowed`. `spreads`
  /// are the columns' root mean squares.
  bool is_within(const ErrorWeights& weights, const double* spreads, const double* allowed,
                 const Fitted& out) const;

 private:
  static constexpr std::size_t kMaxTerms = 1 + kMaxSmoothed * (kMaxSmoothed + 3) / 2;
  using Vector = std::array<double, kMaxTerms>;

  void sum_by_label(const Strips& rows, std::size_t size, const Index* labels, std::size_t count);
  double cluster_leverage() const;
  void factorise();
  Vector solved(Vector right, std::size_t terms) const;
  Strips terms() const { return {z_.data(), kStrip, terms_}; }

  const Scores& scores_;
  const Channels& channels_;
  const Routines& simd_;
  const double* query_ = nullptr;
  std::size_t terms_ = 1;
  std::array<double, kMaxSmoothed> inverse_{};
  std::array<Vector, kMaxTerms> lower_{};  // M = L L', with a zero column for a term left out
  Vector equivalent_{};
  std::vector<Vector> betas_;
  std::vector<double> gram_, right_, gram2_, cross_, squares_, gram3_;
  // Per label: sum |l| D, each column's sum, each sum |l| t, then sum l D z and sum k w D z.
  std::vector<double> by_label_;
  std::size_t label_width_ = 0;
  Buffer<double> z_, scaled_, weighted_, work_;
};

}  // namespace catebounds
