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
