#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "problem.hpp"
#include "smoother/approximate.hpp"

namespace {

struct Fits {
  std::vector<double> linear, quadratic, variance;
};

/// `x` holds one column after another, and its first column is sorted.
Fits smoothed(const std::vector<double>& x, const std::vector<double>& values,
              const std::vector<double>& at, const Settings& settings, int threads = 1) {
  const std::size_t dims = x.size() / values.size(), count = at.size() / dims;
  Scores scores{values.size(), dims, 1, 0};
  scores.x = x.data();
  scores.values = values.data();
  std::vector<double> own(count), leverage(count);
  Fits curve{own, own, own};
  Execution execution(threads);
  smooth(scores, {std::vector<double>(dims, 0.4)}, {at.data(), count, dims},
         {curve.linear.data(), nullptr, own.data(), curve.quadratic.data(), curve.variance.data(),
          nullptr, leverage.data(), nullptr, nullptr},
         settings, execution);
  return curve;
}

std::vector<double> sorted_columns(std::size_t size, std::size_t dims) {
  std::vector<double> x = uniform(size * dims, -2, 2, 1);
  std::sort(x.data(), x.data() + size);
  return x;
}

}  // namespace

TEST(the_smoother_gives_the_weighted_least_squares_line) {
  const std::vector<double> x = sorted_columns(3000, 1), v = uniform(3000, 0, 1, 2);
  const std::vector<double> at = uniform(10, -2.2, 2.2, 3);
  for (const auto& set : instruction_sets()) {
    for (const char* path : {"series", "direct"}) {
      const Fits curve = smoothed(x, v, at, Settings(set.name, path));
      for (std::size_t q = 0; q < at.size(); ++q) {
        double s0 = 0, s1 = 0, s2 = 0, t0 = 0, t1 = 0;
        for (std::size_t i = 0; i < x.size(); ++i) {
          const double u = (x[i] - at[q]) / 0.4, k = std::exp(-u * u / 2);
          s0 += k, s1 += k * u, s2 += k * u * u, t0 += k * v[i], t1 += k * u * v[i];
        }
        CHECK_NEAR(curve.linear[q], (s2 * t0 - s1 * t1) / (s0 * s2 - s1 * s1), 1e-10);
      }
    }
  }
}

TEST(the_local_quadratic_reproduces_a_quadratic_with_no_variance) {
  for (const std::size_t dims : {1, 2, 3}) {
    const std::size_t size = 2000;
    const std::vector<double> x = sorted_columns(size, dims), at = uniform(6 * dims, -1, 1, 3);
    const auto bowl = [](double first, double last) { return 1 + first - 2 * first * last; };
    std::vector<double> v(size);
    for (std::size_t i = 0; i < size; ++i) v[i] = bowl(x[i], x[(dims - 1) * size + i]);
    for (const auto& set : instruction_sets()) {
      const Fits curve = smoothed(x, v, at, Settings(set.name));
      for (std::size_t q = 0; q < 6; ++q) {
        CHECK_NEAR(curve.quadratic[q], bowl(at[q * dims], at[q * dims + dims - 1]), 1e-9);
        CHECK_NEAR(curve.variance[q], 0, 1e-12);
      }
    }
  }
}

TEST(a_lattice_gives_what_the_rows_give_on_any_number_of_threads) {
  for (const std::size_t dims : {2, 3}) {
    constexpr std::size_t kRows = 400, kCount = 60;
    const std::vector<double> x = sorted_columns(kRows, dims), v = uniform(kRows, 0, 1, 2);
    std::vector<double> at = uniform(kCount * dims, -1, 1, 3);
    for (std::size_t q = 20; q < kCount; ++q) at[q * dims + 1] /= 100;  // these share a layer
    Scores scores{kRows, dims, 1, 0};
    scores.x = x.data();
    scores.values = v.data();
    const auto on_lattice = [&](int threads) {
      std::vector<double> own(kCount), leverage(kCount);
      Fits fits{own, own, own};
      bool done[kCount];
      Execution execution(threads);
      approximate(scores, {std::vector<double>(dims, 0.4)}, 1e-6, {at.data(), kCount, dims},
                  {fits.linear.data(), nullptr, own.data(), fits.quadratic.data(),
                   fits.variance.data(), nullptr, leverage.data(), nullptr, nullptr},
                  done, Settings("", "grid"), execution);
      CHECK(std::count(done, done + kCount, true) == kCount);
      return fits;
    };
    const Fits exact = smoothed(x, v, at, Settings()), alone = on_lattice(1),
               shared = on_lattice(5);
    CHECK(alone.linear == shared.linear && alone.variance == shared.variance);
    for (std::size_t q = 0; q < kCount; ++q) {
      CHECK_NEAR(alone.linear[q], exact.linear[q], 1e-8);
      CHECK_NEAR(alone.variance[q], exact.variance[q], 1e-8);
    }
  }
}

TEST(the_smoother_gives_the_same_bits_on_any_number_of_threads) {
  for (const std::size_t dims : {1, 2}) {
    const std::vector<double> x = sorted_columns(5000, dims), v = uniform(5000, 0, 1, 2);
    const std::vector<double> at = uniform(150 * dims, -2, 2, 3);
    const Fits alone = smoothed(x, v, at, Settings()), shared = smoothed(x, v, at, Settings(), 5);
    CHECK(alone.linear == shared.linear && alone.variance == shared.variance);
  }
}

namespace sandwich {

using Vector = std::vector<double>;

constexpr std::size_t kRows = 240, kClusters = 12;
constexpr double kBandwidth = 0.9, kAt = 0.3;

double dot(const Vector& a, const Vector& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

/// Weighted rows in unequal clusters, of which most are the target's, and their fit at one point.
struct Study {
  std::size_t dims;
  Vector x, w = uniform(kRows, 0.5, 2, 2), d = uniform(kRows, 0, 1, 3), v = uniform(kRows, 0, 1, 4),
            t = uniform(kRows, 0, 1, 5), kw;
  std::vector<Index> labels;
  std::vector<Vector> z;

  explicit Study(std::size_t modifiers) : dims(modifiers), x(sorted_columns(kRows, dims + 1)) {
    for (std::size_t i = 0; i < kRows; ++i) {
      d[i] = d[i] < 0.8;
      // Clusters follow the first modifier, which is what gives them leverage.
      labels.push_back(static_cast<Index>(i * i * kClusters / (kRows * kRows)));
      Vector terms{1};
      for (std::size_t j = 0; j < dims; ++j) terms.push_back((x[j * kRows + i] - kAt) / kBandwidth);
      kw.push_back(w[i] * std::exp((1 - dot(terms, terms)) / 2));
      for (std::size_t j = 1; j <= dims; ++j) {
        for (std::size_t k = 1; k <= j; ++k) terms.push_back(terms[j] * terms[k]);
      }
      z.push_back(terms);
    }
  }

  /// M^-1 right, by Gauss-Jordan elimination on as many terms as `right` has.
  Vector solve(Vector right) const {
    const std::size_t size = right.size();
    std::vector<Vector> m(size, Vector(size));
    for (std::size_t i = 0; i < kRows; ++i) {
      for (std::size_t p = 0; p < size; ++p) {
        for (std::size_t q = 0; q < size; ++q) m[p][q] += kw[i] * d[i] * z[i][p] * z[i][q];
      }
    }
    for (std::size_t p = 0; p < size; ++p) {
      for (std::size_t r = 0; r < size; ++r) {
        const double factor = r == p ? 1 - 1 / m[p][p] : m[r][p] / m[p][p];
        right[r] -= factor * right[p];
        for (std::size_t q = 0; q < size; ++q) m[r][q] -= factor * m[p][q];
      }
    }
    return right;
  }

  Vector first_row(std::size_t terms) const {
    Vector unit{1};
    unit.resize(terms);
    return solve(unit);
  }

  Vector residuals(const Vector& values) const {
    Vector right(z[0].size()), left(kRows);
    for (std::size_t i = 0; i < kRows; ++i) {
      for (std::size_t p = 0; p < right.size(); ++p) right[p] += kw[i] * z[i][p] * values[i];
    }
    const Vector beta = solve(right);
    for (std::size_t i = 0; i < kRows; ++i) left[i] = values[i] - d[i] * dot(z[i], beta);
    return left;
  }

  /// Each row's coefficient l in the fit.
  Vector coefficients() const {
    const Vector first = first_row(z[0].size());
    Vector l(kRows);
    for (std::size_t i = 0; i < kRows; ++i) l[i] = kw[i] * dot(z[i], first);
    return l;
  }

  Vector by_cluster(const Vector& a, const Vector& b) const {
    Vector sums(kClusters);
    for (std::size_t i = 0; i < kRows; ++i) sums[labels[i]] += a[i] * b[i];
    return sums;
  }

  /// The clusters' mean share of sum |l| values, weighted by its square.
  double concentration(const Vector& values) const {
    Vector sizes = coefficients();
    const double rounding = dims < 2 ? 0 : 0.4 * first_row(z[0].size())[0];
    for (std::size_t i = 0; i < kRows; ++i) sizes[i] = std::hypot(sizes[i], rounding * kw[i]);
    const Vector sums = by_cluster(sizes, values);
    double mean = 0;
    for (const double sum : sums) mean += sum / dot(sizes, values) * sum * sum / dot(sums, sums);
    return mean;
  }

  struct Found {
    double linear, mass, own, quadratic, variance, squared_mass, leverage, concentration;
  };

  Found found(bool clustered, std::size_t extras_by_cluster) const {
    Scores scores{kRows, dims, 1, 1, x.data(), w.data(), d.data(), v.data(), t.data()};
    scores.labels = clustered ? labels.data() : nullptr;
    scores.label_count = clustered ? kClusters : 0;
    scores.by_cluster = extras_by_cluster;
    scores.squared = 1;
    const double at[] = {kAt, kAt, kAt};
    Found f{};
    Execution execution(1);
    smooth(scores, {Vector(dims, kBandwidth), clustered}, {at, 1, dims},
           {&f.linear, &f.mass, &f.own, &f.quadratic, &f.variance, &f.squared_mass, &f.leverage,
            &f.concentration, nullptr},
           Settings(), execution);
    return f;
  }
};

TEST(the_variance_is_the_sandwich_and_the_leverage_is_the_mean_hat_value) {
  for (const std::size_t dims : {0, 1, 2, 3}) {
    const Study study(dims);
    const Vector l = study.coefficients(), left = study.residuals(study.v);
    double variance = 0, squared_mass = 0, hats = 0, total = 0;
    for (std::size_t i = 0; i < kRows; ++i) {
      const double square = l[i] * l[i];
      variance += square * left[i] * left[i];
      squared_mass += square * study.t[i];
      hats += square * study.d[i] * study.kw[i] * dot(study.z[i], study.solve(study.z[i]));
      total += square * study.d[i];
    }
    const Study::Found found = study.found(false, 0);
    CHECK_NEAR(found.quadratic, dot(l, study.v), 1e-10);
    CHECK_NEAR(found.variance, variance, 1e-10);
    CHECK_NEAR(found.squared_mass, squared_mass, 1e-10);
    CHECK_NEAR(found.leverage, hats / total, 1e-10);
    CHECK_NEAR(found.own, study.first_row(1 + dims)[0], 1e-10);
  }
}

TEST(clusters_are_summed_before_they_are_squared_and_have_their_share_as_leverage) {
  for (const std::size_t dims : {0, 1, 2}) {
    const Study study(dims);
    const Vector sums = study.by_cluster(study.coefficients(), study.residuals(study.v));
    CHECK_NEAR(study.found(true, 0).variance, dot(sums, sums), 1e-10);
    CHECK_NEAR(study.found(true, 0).leverage, study.concentration(study.d), 1e-10);
    CHECK_NEAR(study.found(true, 1).concentration, study.concentration(study.t), 1e-10);
  }
}

TEST(a_clusters_leverage_is_how_much_of_its_own_shift_a_refit_hides) {
  for (const std::size_t dims : {1, 2}) {
    const Study study(dims);
    const Vector l = study.coefficients(), whole = study.by_cluster(l, study.d);
    double hidden = 0;
    for (std::size_t c = 0; c < kClusters; ++c) {
      Vector shift(kRows);
      for (std::size_t i = 0; i < kRows; ++i) shift[i] = study.labels[i] == c ? study.d[i] : 0;
      const double seen = study.by_cluster(l, study.residuals(shift))[c];
      hidden += (1 - seen / whole[c]) * whole[c] * whole[c] / dot(whole, whole);
    }
    CHECK_NEAR(study.found(true, 1).leverage, hidden, 1e-10);
  }
}

}  // namespace sandwich

TEST(tied_rows_give_their_mean_up_to_six_bandwidths_away_and_then_nothing) {
  const std::vector<double> x{0, 0, 0}, v{1, 2, 6};
  std::vector<double> at = uniform(40, -2.4, 2.4, 1);
  at.push_back(2.6);
  const Fits curve = smoothed(x, v, at, Settings("", "direct"));
  for (std::size_t q = 0; q + 1 < at.size(); ++q) {
    CHECK_NEAR(curve.quadratic[q], 3, 1e-10);
    CHECK_NEAR(curve.variance[q], 14.0 / 9, 1e-10);
  }
  CHECK(std::isnan(curve.linear.back()));
}

TEST(rows_that_differ_only_by_rounding_give_no_slope) {
  const std::vector<double> x{0, 1e-7, 2e-7}, v{1, 2, 6}, at = uniform(40, 0.2, 1, 1);
  for (const double fit : smoothed(x, v, at, Settings("", "direct")).linear)
    CHECK_NEAR(fit, 3, 1e-5);
}
