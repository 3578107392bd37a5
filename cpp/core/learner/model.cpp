#include "learner/model.hpp"

#include <algorithm>
#include <array>
#include <cstdint>
#include <map>
#include <vector>

#include "data/limits.hpp"

namespace catebounds::learner {
namespace {

constexpr std::size_t kMaxDepth = 8, kTaskRows = 4096;
constexpr std::size_t kWorkStrips = 3;  // for the result, a term's values and an index

bool is_whole(const Term& term) {
  const std::size_t factors = term.factors.size(), knots = term.knots.size();
  switch (term.kind) {
    case Kind::kConstant: return factors == 0 && knots == 0;
    case Kind::kLinear: return factors == 1 && knots == 0;
    case Kind::kProduct: return factors <= kMaxFactors && knots == 0;
    case Kind::kRank:
    case Kind::kSpline: return (factors == 1 || factors == 2) && knots >= 2;
    case Kind::kCurve: return factors == 0 && knots >= 2 && term.index != nullptr;
    case Kind::kLevels: return factors == 1;
  }
  return false;
}

}  // namespace

bool Term::uses(std::size_t j) const {
  const auto has_it = [j](const Term& term) { return term.uses(j); };
  if (index) return std::any_of(index->terms.begin(), index->terms.end(), has_it);
  return std::any_of(factors.begin(), factors.end(),
                     [j](const Factor& f) { return f.column == j; });
}

void Term::evaluate(const Routines& simd, const double* const* x, std::size_t size,
                    double* out) const {
  if (kind == Kind::kLevels) {
    for (std::size_t i = 0; i < size; ++i) {
      const bool is_known = x[0][i] >= 0 && x[0][i] < static_cast<double>(knots.size());
      out[i] = is_known ? knots[static_cast<std::size_t>(x[0][i])] : 0;
    }
    return;
  }
  std::fill_n(out, size, knots.empty() ? 1.0 : 0.0);
  for (std::size_t k = 0; k + 1 < knots.size(); ++k) {
    simd.add_clamped(x[0], knots[k], knots[k + 1], knots[k], 1 / (knots[k + 1] - knots[k]), size,
                     out);
  }
  for (std::size_t k = knots.empty() ? 0 : 1; k < factors.size(); ++k) {
    const double *values = x[k], centre = factors[k].centre, cut = factors[k].cut;
    if (factors[k].is_step()) {
      for (std::size_t i = 0; i < size; ++i)
        out[i] *= static_cast<double>(values[i] > cut) - centre;
    } else {
      for (std::size_t i = 0; i < size; ++i) out[i] *= values[i] - centre;
    }
  }
}

void Model::check(std::size_t width) const {
  bool fits = true;
  std::size_t count = 0;
  for (const Term& term : terms) {
    fits = fits && is_whole(term);
    for (const Factor& factor : term.factors) fits = fits && factor.column < width;
    count += term.width();
    if (!term.index) continue;
    for (const Term& inner : term.index->terms) fits = fits && !inner.index;
    term.index->check(width);
  }
  for (const Tree& tree : trees) {
    const std::size_t depth = tree.columns.size();
    fits = fits && depth <= kMaxDepth && tree.cuts.size() == depth &&
           tree.leaves.size() == std::size_t{1} << depth;
    for (const std::size_t j : tree.columns) fits = fits && j < width;
  }
  require(fits && count == features.size(), "the model's parts do not fit each other, or x");
}

void Model::add(const Model& other) {
  terms.insert(terms.end(), other.terms.begin(), other.terms.end());
  features.insert(features.end(), other.features.begin(), other.features.end());
  trees.insert(trees.end(), other.trees.begin(), other.trees.end());
}

Model mean_of(const std::vector<Model>& models) {
  const double share = 1 / static_cast<double>(models.size());
  Model mean{{{Kind::kConstant}}, {{1, 1, 0, 1, 0, 0}}, {}};
  std::map<std::size_t, std::size_t> lines;  // the feature of each column's linear term
  for (Model model : models) {
    for (Feature& feature : model.features) feature.coefficient *= share;
    for (Tree& tree : model.trees) {
      for (double& leaf : tree.leaves) leaf *= share;
    }
    const Feature* own = model.features.data();
    for (const Term& term : model.terms) {
      if (term.kind == Kind::kConstant) {
        mean.features[0].coefficient += own->coefficient;
      } else if (term.kind == Kind::kLinear && lines.count(term.column()) > 0) {
        Feature& line = mean.features[lines[term.column()]];
        const double slope = own->coefficient * own->scale;
        mean.features[0].coefficient += slope * (line.centre - own->centre);
        line = {std::min(line.low, own->low),
                std::max(line.high, own->high),
                line.centre,
                1,
                line.coefficient * line.scale + slope,
                0};
      } else if (own->scale > 0) {
        if (term.kind == Kind::kLinear) lines[term.column()] = mean.features.size();
        mean.add({{term}, {own, own + term.width()}, {}});
      }
      own += term.width();
    }
    mean.add({{}, {}, model.trees});
  }
  return mean;
}

Predictor::Predictor(const Routines& simd, const Model& model, std::size_t width)
    : simd_(simd), model_(model), places_(width) {
  const auto use = [&](std::size_t j) {
    if (places_[j] > 0) return;
    places_[j] = used_.size() + kWorkStrips;
    used_.push_back(j);
  };
  for (const Term& term : model.terms) {
    for (const Factor& factor : term.factors) use(factor.column);
    if (!term.index) continue;
    for (const Term& inner : term.index->terms) {
      for (const Factor& factor : inner.factors) use(factor.column);
    }
  }
  for (const Tree& tree : model.trees) std::for_each(tree.columns.begin(), tree.columns.end(), use);
  strips_ = zeros((used_.size() + kWorkStrips) * kStrip);
}

void Predictor::sum_terms(const Model& model, std::size_t size, double* out) {
  double *work = strips_.data() + kStrip, *index = work + kStrip;
  std::fill_n(out, size, 0.0);
  const Feature* feature = model.features.data();
  for (const Term& term : model.terms) {
    std::array<const double*, kMaxFactors> x{index};
    if (term.index) sum_terms(*term.index, size, index);
    for (std::size_t k = 0; k < term.factors.size(); ++k) x[k] = strip(term.factors[k].column);
    if (term.kind != Kind::kLinear) term.evaluate(simd_, x.data(), size, work);
    const double* values = term.kind == Kind::kLinear ? x[0] : work;
    for (std::size_t k = 0; k < term.width(); ++k, ++feature) {
      simd_.add_clamped(values, feature->low, feature->high, feature->centre,
                        feature->scale * feature->coefficient, size, out);
    }
  }
}

const double* Predictor::evaluate(std::size_t size) {
  double* out = strips_.data();
  sum_terms(model_, size, out);
  for (const Tree& tree : model_.trees) {
    std::array<const double*, kMaxDepth> asked{};
    for (std::size_t k = 0; k < tree.columns.size(); ++k) asked[k] = strip(tree.columns[k]);
    simd_.add_leaves({asked.data(), tree.columns.size()}, tree.cuts.data(), tree.leaves.data(),
                     size, out);
  }
  return out;
}

void predict(const Routines& simd, const std::vector<Model>& models, const View& x,
             const std::int64_t* which, double* out, Execution& execution) {
  const std::size_t width = x.width + x.tail.size();
  require(!models.empty(), "there must be a model");
  for (const Model& model : models) model.check(width);
  for (std::size_t i = 0; which != nullptr && i < x.rows; ++i) {
    require(static_cast<std::size_t>(which[i]) < models.size(), "which must number the models");
  }
  const std::size_t tasks = (x.rows + kTaskRows - 1) / kTaskRows;
  const double cycles = 3.0 * static_cast<double>(x.rows * models[0].features.size());
  execution.run(tasks, cycles, [&](std::size_t task, int) {
    std::vector<std::vector<std::ptrdiff_t>> members(models.size());
    for (std::size_t i = task * kTaskRows; i < std::min(x.rows, (task + 1) * kTaskRows); ++i) {
      members[which ? static_cast<std::size_t>(which[i]) : 0].push_back(
          static_cast<std::ptrdiff_t>(i));
    }
    for (std::size_t m = 0; m < models.size(); ++m) {
      Predictor predictor(simd, models[m], width);
      for (std::size_t first = 0; first < members[m].size(); first += kStrip) {
        const std::ptrdiff_t* rows = members[m].data() + first;
        const std::size_t size = std::min(kStrip, members[m].size() - first);
        const double* found = predictor(size, [&](std::size_t j, double* strip) {
          if (j >= x.width) return void(std::fill_n(strip, size, x.tail[j - x.width]));
          const double* column = x.data + static_cast<std::ptrdiff_t>(j) * x.column_stride;
          for (std::size_t i = 0; i < size; ++i) strip[i] = column[rows[i] * x.row_stride];
        });
        for (std::size_t i = 0; i < size; ++i) out[rows[i]] = found[i];
      }
    }
  });
}

void write_basis(const Routines& simd, const Model& model, const View& x, double* out,
                 Execution& execution) {
  model.check(x.width + x.tail.size());
  const Feature* feature = model.features.data();
  for (const Term& term : model.terms) {
    for (std::size_t k = 0; k < term.width(); ++k, ++feature, out += x.rows) {
      Model alone{{term}, std::vector<Feature>(term.width()), {}};
      alone.features[k] = *feature;
      alone.features[k].coefficient = 1;
      predict(simd, {alone}, x, nullptr, out, execution);
    }
  }
}

}  // namespace catebounds::learner
