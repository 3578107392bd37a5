// The hot loops, as a table of function pointers with one instance per instruction set.
#pragma once

#include <cstddef>

#include "simd/path_routines.hpp"

namespace catebounds {

/// `count` arrays that lie `stride` apart. Their lengths and alignment suit every SIMD width.
struct Strips {
  const double* data;
  std::size_t stride, count;
};

/// Arrays that lie `stride` apart, to be overwritten or added to.
struct Mixed {
  double* data;
  std::size_t stride;
  bool adds = false;
};

/// `count` arrays that lie anywhere. Their lengths and alignment suit every SIMD width.
struct Columns {
  const double* const* data;
  std::size_t count;
};

/// The smoother works on this many rows at a time. It is also the stride of the strips it writes.
constexpr std::size_t kStrip = 256;
constexpr std::size_t kMaxSmoothed = 3;
/// The Chebyshev nodes that stand in for a cell of the smoother's rows.
constexpr std::size_t kNodes = 16;

struct Routines : PathRoutines {
  /// Adds the dot product of strip i of a and strip k of b to out[i * b.count + k].
  void (*dots)(const Strips& a, const Strips& b, std::size_t size, double* out);

  /// Writes each strip times `factor`, row by row.
  void (*scale)(const double* factor, const Strips& a, std::size_t size, double* out);

  /// Writes the sum of the strips, each times its coefficient.
  void (*combine)(const double* coefficients, const Strips& a, std::size_t size, double* out);

  /// Does the same for each of several `rows` of coefficients. Nothing need be aligned.
  void (*mix)(const Strips& rows, const Strips& a, std::size_t size, const Mixed& out);

  /// With u = (x - query) inverse: writes 1, each u_j and each u_j u_k, and exp(-|u|^2 / 2).
  void (*monomials)(const Strips& x, const double* query, const double* inverse, std::size_t size,
                    double* terms, double* kernel);

  /// Writes the first kNodes Chebyshev polynomials of (x - centre) inverse.
  void (*chebyshev)(const double* x, double centre, double inverse, std::size_t size,
                    double* terms);

  /// Adds the sum of weight a_i b_k to out[i * b.count + k]. A null weight is 1. If `lower`, a is
  /// the end of b, and what lies above the diagonal is left unspecified.
  void (*products)(const Columns& a, const Columns& b, const double* weight, std::size_t size,
                   bool lower, double* out);

  /// Adds the columns, each times its coefficient, over the rows [begin, end).
  void (*accumulate)(const double* coefficients, const Columns& a, std::size_t begin,
                     std::size_t end, double* out);

  /// With p = expit(log_odds): writes weight (y - p), and weight (p (1 - p) + 1e-9).
  void (*logistic)(const double* log_odds, const double* y, const double* weight, std::size_t size,
                   double* residuals, double* curvature);

  /// Adds (clamp(x, low, high) - centre) factor.
  void (*add_clamped)(const double* x, double low, double high, double centre, double factor,
                      std::size_t size, double* out);

  /// Writes the least x, the largest, and the sums of max(x, floor) - origin and of its square.
  void (*summarise)(const double* x, double floor, double origin, std::size_t size, double* out);

  /// Adds, for up to kStrip rows, the leaf whose binary digits are x_k > cut_k, highest first.
  void (*add_leaves)(const Columns& x, const double* cuts, const double* leaves, std::size_t size,
                     double* out);
};

}  // namespace catebounds
