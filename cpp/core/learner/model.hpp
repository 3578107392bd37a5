// A fitted model: a sum of terms and of trees.
#pragma once

#include <cstdint>
#include <limits>
#include <memory>
#include <vector>

#include "learner/algebra.hpp"
#include "runtime/execution.hpp"

namespace catebounds::learner {

/// The numbers are part of the pickle format.
enum class Kind : std::int64_t {
  kConstant = 0,
  kLinear = 1,
  kProduct = 2,  // of its factors. A step and a square are products too.
  kRank = 3,     // the position among the knots, on which a skewed column is as even as any other
  kSpline = 4,   // a hinge of that position at each knot but the last
  kCurve = 5,    // a spline along an index, which is a sum of other terms
  kLevels = 6,   // an effect for each level of a category, kept in place of the knots
};

constexpr double kNoCut = std::numeric_limits<double>::infinity();
constexpr std::size_t kMaxFactors = 4;

/// x - centre, or for a step (x > cut) - centre.
struct Factor {
  std::size_t column;
  double centre = 0, cut = kNoCut;

  bool is_step() const { return cut != kNoCut; }
  bool operator==(const Factor& other) const { return column == other.column && cut == other.cut; }
};

struct Model;

/// A few features made of some columns. A product has several factors. A spline may have a second,
/// an arm's mark with no centre, which makes it flat in the other arms. A rank's second factor
/// makes it a slope in that column, which changes between its knots.
struct Term {
  Kind kind;
  std::vector<Factor> factors = {};
  std::vector<double> knots = {};
  std::shared_ptr<const Model> index = {};  // of a curve, which has no factors

  bool has_hinges() const { return kind == Kind::kSpline || kind == Kind::kCurve; }
  std::size_t width() const { return has_hinges() ? knots.size() - 1 : 1; }
  std::size_t column() const { return factors[0].column; }
  bool is_step() const { return factors.size() == 1 && factors[0].is_step(); }
  bool uses(std::size_t j) const;
  /// Writes what the features are made of, from each factor's column or from the index. Sizes are
  /// padded.
  void evaluate(const Routines& simd, const double* const* x, std::size_t size, double* out) const;
};

/// (clamp(the term's value, low, high) - centre) scale. The limits are within what was seen in
/// training, so no feature extrapolates.
struct Feature {
  double low, high, centre, scale;
  double coefficient, penalty;
};

/// A tree that asks every row the same questions, x[columns[k]] > cuts[k].
struct Tree {
  std::vector<std::size_t> columns;
  std::vector<double> cuts, leaves;
};

struct Model {
  std::vector<Term> terms;
  std::vector<Feature> features;  // those of each term in turn
  std::vector<Tree> trees;

  /// Throws unless the parts fit together, and use no column from `width` on.
  void check(std::size_t width) const;
  /// Makes this the sum of the two.
  void add(const Model& other);
};

/// The mean of some models, in which each column has one linear term. That is held within the
/// widest of its limits.
Model mean_of(const std::vector<Model>& models);

/// A matrix in any layout. Each of its rows goes on with the values in `tail`.
struct View {
  const double* data;
  std::size_t rows, width;
  std::ptrdiff_t row_stride, column_stride;
  std::vector<double> tail;
};

/// Predicts a strip of rows at a time.
class Predictor {
 public:
  Predictor(const Routines& simd, const Model& model, std::size_t width);

  /// Gives the predictions for up to kStrip rows. fill(j, out) writes their values in column j.
  template <class Fill>
  const double* operator()(std::size_t size, const Fill& fill) {
    for (const std::size_t j : used_) fill(j, strip(j));
    return evaluate(padded(size));
  }

 private:
  double* strip(std::size_t column) { return strips_.data() + places_[column] * kStrip; }
  const double* evaluate(std::size_t size);
  void sum_terms(const Model& model, std::size_t size, double* out);

  const Routines& simd_;
  const Model& model_;
  std::vector<std::size_t> used_, places_;
  Buffer<double> strips_;
};

/// Writes each row's prediction by models[which[row]], or by the first if `which` is null.
void predict(const Routines& simd, const std::vector<Model>& models, const View& x,
             const std::int64_t* which, double* out, Execution& execution);

/// Writes a column of x.rows values for each feature.
void write_basis(const Routines& simd, const Model& model, const View& x, double* out,
                 Execution& execution);

}  // namespace catebounds::learner
