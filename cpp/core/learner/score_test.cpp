#include "learner/score_test.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace catebounds::learner {
namespace {

/// Tests one feature whose score has the variance 1 under the model.
ScoreTest test_feature(const Ridge& ridge, const double* z) {
  const Sample& sample = ridge.sample;
  std::vector<double> sums(sample.clusters), shares(sample.clusters);
  double score = 0, squares = 0, information = 1e-300;
  for (std::size_t i = 0; i < sample.size; ++i) {
    const double part = z[i] * ridge.residuals[i];
    score += part;
    squares += part * part;
    if (sample.cluster.empty()) continue;
    const double share = z[i] * z[i] * ridge.curvature[i];
    sums[sample.cluster[i]] += part;
    shares[sample.cluster[i]] += share;
    information += share;
  }
  // The model's own variance misleads under unequal noise, and the residuals' with rare events.
  const double gain = score * score, evidence = gain / std::max(squares, 1.0);
  if (sample.cluster.empty()) return {gain, evidence};

  // A t test on the clusters' sums. Its degrees of freedom follow their effective number, which is
  // one for a feature that picks out a single cluster.
  double variance = 0, concentration = 1e-300;
  for (std::size_t c = 0; c < sample.clusters; ++c) {
    const double share = shares[c] / information;
    variance += (sums[c] - share * score) * (sums[c] - share * score);
    concentration += share * share;
  }
  if (concentration > 0.99 || concentration < 1e-200) return {0, 0};
  const double freedom = 1 / concentration - 1;
  const double t_squared = gain / std::max(variance / (1 - concentration), 1.0);
  // Wallace's normalising transformation of Student's t.
  return {t_squared, std::min(evidence, freedom * std::log1p(t_squared / freedom))};
}

}  // namespace

ScoreTest score_test(const Ridge& ridge, const Term& term) {
  const Sample& sample = ridge.sample;
  const Routines& simd = sample.simd;
  const std::size_t width = term.width(), size = padded(sample.size), known = ridge.basis.size();
  const double* curvature = ridge.curvature.data();
  Matrix z;
  standardise(sample, term, z);

  // Only the part of a feature that the model cannot already make is new.
  std::vector<double> overlaps(width * known), floors(width), gram(width * width);
  simd.products(z.from(), ridge.basis.from(), curvature, size, false, overlaps.data());
  for (std::size_t k = 0; k < width; ++k) {
    floors[k] = 1e-6 * dots(simd, z[k], z.columns(k, 1), curvature, size)[0] + 1e-100;
    std::vector<double> shares = ridge.inverse.solve(&overlaps[k * known]);
    for (double& share : shares) share = -share;
    simd.accumulate(shares.data(), ridge.basis.from(), 0, size, z[k]);
  }

  // Whitened, the features are tested one at a time.
  simd.products(z.from(), z.from(), curvature, size, true, gram.data());
  Inverse inverse;
  inverse.factor(simd, gram, floors);
  ScoreTest total{0, 0};
  for (std::size_t k = 0; k < width; ++k) {
    std::vector<double> shares(inverse.whitener(k), inverse.whitener(k) + k + 1);
    for (double& share : shares) share /= std::sqrt(ridge.dispersion);
    Buffer<double> white = zeros(size);
    simd.accumulate(shares.data(), z.columns(0, k + 1), 0, size, white.data());
    const ScoreTest own = test_feature(ridge, white.data());
    total = {total.gain + own.gain, total.evidence + own.evidence};
  }
  return total;
}

}  // namespace catebounds::learner
