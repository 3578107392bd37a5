#include "learner/sample.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>
#include <vector>

#include "data/limits.hpp"

namespace catebounds::learner {

Sample::Sample(const Routines& routines, const Table& source, const Task& task, std::size_t count,
               const Model& base)
    : simd(routines),
      table(source),
      rows(task.rows),
      size(count),
      binary(task.binary),
      columns(source.order),
      y(zeros(count)),
      offset(zeros(count)),
      weight(zeros(count)) {
  double largest = 0;
  for (std::size_t i = 0; i < size; ++i) {
    y[i] = task.y[rows[i]];
    weight[i] = task.weight[rows[i]];
    if (task.offset != nullptr) offset[i] = task.offset[rows[i]];
    require(in_range(y[i]) && in_range(offset[i]) && in_range(weight[i]) && weight[i] > 0,
            "y and offset must be finite, and weights positive");
    largest = std::max(largest, weight[i]);
  }
  double sum = 0, squares = 0;
  for (std::size_t i = 0; i < size; ++i) {
    sum += weight[i] /= largest;
    squares += weight[i] * weight[i];
  }
  for (std::size_t i = 0; i < size; ++i) weight[i] *= sum / squares;
  total = sum * sum / squares;

  if (table.cluster != nullptr) {
    std::vector<std::uint32_t> numbers(table.rows);
    for (std::size_t i = 0; i < size; ++i) {
      std::uint32_t& number = numbers[static_cast<std::size_t>(table.cluster[rows[i]])];
      if (number == 0) number = static_cast<std::uint32_t>(++clusters);
      cluster.push_back(number - 1);
    }
    if (clusters == size) cluster.clear();
  }

  base.check(table.columns.size());
  if (base.terms.empty()) return;
  take_columns_of(base);
  const std::vector<double> found = predict_rows(simd, table, base, rows, size);
  for (std::size_t i = 0; i < size; ++i) offset[i] += found[i];
}

void Sample::take_columns_of(const Model& model) {
  std::vector<bool> is_used(table.columns.size());
  for (const Term& term : model.terms) {
    if (term.kind == Kind::kLinear) is_used[term.column()] = true;
  }
  for (const std::size_t j : table.optional) {
    if (is_used[j]) columns.push_back(j);
  }
}

void Sample::gather(std::size_t column, double* out) const {
  const double* source = table.columns[column].values;
  for (std::size_t i = 0; i < size; ++i) out[i] = source[rows[i]];
  std::fill(out + size, out + padded(size), out[0]);
}

Buffer<double> Sample::values(const Term& term) const {
  std::vector<Buffer<double>> gathered;
  std::vector<const double*> x;
  for (const Factor& factor : term.factors) {
    gather(factor.column, gathered.emplace_back(padded(size)).data());
    x.push_back(gathered.back().data());
  }
  if (term.index) {
    const std::vector<double> index = predict_rows(simd, table, *term.index, rows, size);
    double* along = gathered.emplace_back(padded(size)).data();
    std::fill(std::copy(index.begin(), index.end(), along), along + padded(size), index[0]);
    x.push_back(along);
  }
  if (term.kind == Kind::kLinear) return std::move(gathered[0]);
  Buffer<double> out(padded(size));
  term.evaluate(simd, x.data(), out.size(), out.data());
  return out;
}

std::vector<double> predict_rows(const Routines& simd, const Table& table, const Model& model,
                                 const std::int64_t* rows, std::size_t size) {
  std::vector<double> out(size);
  Predictor predictor(simd, model, table.columns.size());
  for (std::size_t first = 0; first < size; first += kStrip) {
    const std::size_t length = std::min(kStrip, size - first);
    const double* found = predictor(length, [&](std::size_t j, double* strip) {
      const double* column = table.columns[j].values;
      for (std::size_t i = 0; i < length; ++i) strip[i] = column[rows[first + i]];
    });
    std::copy_n(found, length, out.data() + first);
  }
  return out;
}

void Sample::respond(const double* predictor, double* residuals, double* curvature) const {
  if (binary)
    return simd.logistic(predictor, y.data(), weight.data(), y.size(), residuals, curvature);
  for (std::size_t i = 0; i < y.size(); ++i) residuals[i] = weight[i] * (y[i] - predictor[i]);
  std::copy_n(weight.data(), y.size(), curvature);
}

double Sample::deviance(const double* predictor, std::size_t first) const {
  double sum = 0;
  for (std::size_t i = first; i < size; ++i) {
    const double eta = predictor[i];
    const double own =
        binary ? 2 * (std::log1p(std::exp(-std::abs(eta))) + std::max(eta, 0.0) - y[i] * eta)
               : (y[i] - eta) * (y[i] - eta);
    sum += weight[i] * own;
  }
  return sum;
}

double Sample::design_effect(const double* z, const double* residuals) const {
  if (cluster.empty()) return 1;
  std::vector<double> sums(clusters), shares(clusters);
  double independent = 1e-300, score = 0, information = 1e-300;
  for (std::size_t i = 0; i < size; ++i) {
    const double part = z[i] * residuals[i], share = weight[i] * z[i] * z[i];
    sums[cluster[i]] += part;
    shares[cluster[i]] += share;
    independent += part * part;
    score += part;
    information += share;
  }
  // Each cluster's sum is taken about its share of the whole, so that a true effect adds nothing.
  double clustered = 0, concentration = 0;
  for (std::size_t c = 0; c < clusters; ++c) {
    const double share = shares[c] / information;
    clustered += (sums[c] - share * score) * (sums[c] - share * score);
    concentration += share * share;
  }
  // That hides the noise of a feature that rests on one cluster, so it gets its share of the score.
  return std::max((clustered + concentration * concentration * score * score) / independent, 1.0);
}

}  // namespace catebounds::learner
