#include "smoother/local_fit.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace catebounds {
namespace {

// With less mass than one row has at six bandwidths, a fit would be pure extrapolation.
constexpr double kLeastMass = 1e-8;
// A term that the earlier ones explain to within this share is left out, as with tied values.
constexpr double kLeastPivot = 1e-9;
// A cluster's share takes |g| as sqrt(g^2 + r^2), where r is this much of the kernel at g's scale.
constexpr double kRounding = 0.4;

Strips part(const Strips& rows, std::size_t first, std::size_t count) {
  return {rows.data + first * rows.stride, rows.stride, count};
}

}  // namespace

Fitted row_of(const Fitted& out, std::size_t row, const Scores& scores, std::size_t blocks) {
  const auto at = [&](double* array, std::size_t width) -> double* {
    if (array == nullptr) return nullptr;
    std::fill_n(array + row * width, width, std::numeric_limits<double>::quiet_NaN());
    return array + row * width;
  };
  const std::size_t columns = scores.columns, extras = scores.extras;
  return {at(out.linear, columns),
          at(out.mass, extras),
          at(out.own, 1),
          at(out.quadratic, columns),
          at(out.variance, columns),
          at(out.squared_mass, scores.squared),
          at(out.leverage, 1),
          at(out.concentration, scores.by_cluster),
          at(out.sums, columns * blocks)};
}

LocalFit::LocalFit(const Scores& scores, const Channels& channels, const double* bandwidths,
                   const Routines& simd)
    : scores_(scores),
      channels_(channels),
      simd_(simd),
      betas_(scores.columns),
      z_(kMaxTerms * kStrip),
      scaled_(kMaxTerms * kStrip),
      weighted_(kMaxTerms * kStrip),
      work_(4 * kStrip) {
  for (std::size_t j = 0; j < scores.dims; ++j) inverse_[j] = 1 / bandwidths[j];
}

void LocalFit::start(const double* query, bool with_errors) {
  const std::size_t dims = scores_.dims, summed = scores_.columns + scores_.squared;
  query_ = query;
  terms_ = 1 + (with_errors ? dims * (dims + 3) / 2 : dims);
  for (auto* square : {&gram_, &gram2_, &gram3_}) square->assign(terms_ * terms_, 0.0);
  right_.assign(terms_ * scores_.columns + scores_.extras, 0.0);
  cross_.assign(terms_ * scores_.columns, 0.0);
  squares_.assign(summed, 0.0);
  label_width_ = 1 + scores_.columns + scores_.by_cluster;
  if (scores_.by_cluster > 0 && dims > 0) label_width_ += 2 * terms_;
  by_label_.assign(with_errors ? scores_.label_count * label_width_ : 0, 0.0);
}

void LocalFit::gather(const Strips& rows, std::size_t size) {
  double* kernel = work_.data();
  const Strips kz{scaled_.data(), kStrip, terms_};
  simd_.monomials(part(rows, 0, scores_.dims), query_, inverse_.data(), size, z_.data(), kernel);
  simd_.scale(kernel, terms(), size, scaled_.data());
  simd_.scale(part(rows, channels_.w_d, 1).data, terms(), size, weighted_.data());
  simd_.dots(kz, {weighted_.data(), kStrip, terms_}, size, gram_.data());
  simd_.dots(kz, part(rows, channels_.w_v, scores_.columns), size, right_.data());
  simd_.dots(part(kz, 0, 1), part(rows, channels_.w_t, scores_.extras), size,
             right_.data() + terms_ * scores_.columns);
}

void LocalFit::factorise() {
  for (std::size_t p = 0; p < terms_; ++p) {
    for (std::size_t q = 0; q <= p; ++q) {
      double rest = gram_[p * terms_ + q];
      for (std::size_t k = 0; k < q; ++k) rest -= lower_[p][k] * lower_[q][k];
      if (q < p) {
        lower_[p][q] = lower_[q][q] > 0 ? rest / lower_[q][q] : 0;
      } else {
        // The second floor drops a term whose only support is rows at the very edge of the window.
        const double least = std::max(kLeastPivot * gram_[p * terms_ + p], 1e-24 * gram_[0]);
        lower_[p][p] = rest > least ? std::sqrt(rest) : 0;
      }
    }
  }
}

// The factor of a leading block of M is the same block of its factor, so one serves both degrees.
LocalFit::Vector LocalFit::solved(Vector right, std::size_t terms) const {
  for (std::size_t p = 0; p < terms; ++p) {
    for (std::size_t k = 0; k < p; ++k) right[p] -= lower_[p][k] * right[k];
    right[p] = lower_[p][p] > 0 ? right[p] / lower_[p][p] : 0;
  }
  for (std::size_t p = terms; p-- > 0;) {
    for (std::size_t k = p + 1; k < terms; ++k) right[p] -= lower_[k][p] * right[k];
    right[p] = lower_[p][p] > 0 ? right[p] / lower_[p][p] : 0;
  }
  return right;
}

bool LocalFit::solve(const Fitted& out) {
  const std::size_t columns = scores_.columns;
  std::copy_n(right_.data() + terms_ * columns, scores_.extras, out.mass);
  if (!(gram_[0] > kLeastMass)) return false;
  factorise();
  *out.own = solved({1}, 1 + scores_.dims)[0];
  equivalent_ = solved({1}, terms_);
  for (std::size_t c = 0; c < columns; ++c) {
    Vector right{};
    for (std::size_t p = 0; p < terms_; ++p) right[p] = right_[p * columns + c];
    out.linear[c] = channels_.centre(c) + solved(right, 1 + scores_.dims)[0];
    if (out.quadratic == nullptr) continue;
    betas_[c] = solved(right, terms_);
    out.quadratic[c] = channels_.centre(c) + betas_[c][0];
  }
  return true;
}

void LocalFit::spread(const Strips& rows, std::size_t size, const Index* labels,
                      std::size_t count) {
  double *kernel = work_.data(), *g = kernel + kStrip, *g2 = g + kStrip;
  const auto times = [&](const double* a, const double* b, double* out) {
    simd_.scale(a, {b, kStrip, 1}, size, out);
  };
  const auto channel = [&](std::size_t which) { return part(rows, which, 1).data; };
  const Strips g2z{scaled_.data(), kStrip, terms_}, weighted{weighted_.data(), kStrip, terms_};
  const std::size_t columns = scores_.columns;

  simd_.monomials(part(rows, 0, scores_.dims), query_, inverse_.data(), size, z_.data(), kernel);
  simd_.combine(equivalent_.data(), terms(), size, g);
  times(kernel, g, g);
  if (!by_label_.empty()) sum_by_label(rows, size, labels, count);
  times(g, g, g2);
  simd_.scale(g2, terms(), size, scaled_.data());
  simd_.dots(part(g2z, 0, 1), part(rows, channels_.w2_v2, squares_.size()), size, squares_.data());
  simd_.dots(g2z, part(rows, channels_.w2_dv, columns), size, cross_.data());
  simd_.scale(channel(channels_.w2_d), terms(), size, weighted_.data());
  simd_.dots(g2z, weighted, size, gram2_.data());
  times(channel(channels_.w3_d), kernel, kernel);
  simd_.scale(kernel, terms(), size, weighted_.data());
  simd_.dots(g2z, weighted, size, gram3_.data());
}

void LocalFit::sum_by_label(const Strips& rows, std::size_t size, const Index* labels,
                            std::size_t count) {
  const double *kernel = work_.data(), *g = kernel + kStrip;
  const double* w_d = part(rows, channels_.w_d, 1).data;
  double *fit = work_.data() + 3 * kStrip, *sums = by_label_.data();
  const auto add = [&](const auto& value) {
    for (std::size_t i = 0; i < count; ++i) sums[labels[i] * label_width_] += value(i);
    ++sums;
  };
  // With several modifiers, the kinks of |g| would keep queries from being interpolated, so they
  // are rounded off.
  double magnitude[kStrip];
  const double floor = kRounding * equivalent_[0];
  for (std::size_t i = 0; i < count; ++i) {
    const double least = floor * kernel[i];
    magnitude[i] = scores_.dims < 2 ? std::abs(g[i]) : std::sqrt(g[i] * g[i] + least * least);
  }
  add([&](std::size_t i) { return magnitude[i] * w_d[i]; });
  for (std::size_t c = 0; c < scores_.columns; ++c) {
    const double* w_v = part(rows, channels_.w_v + c, 1).data;
    simd_.combine(betas_[c].data(), terms(), size, fit);
    add([&](std::size_t i) { return g[i] * (w_v[i] - w_d[i] * fit[i]); });
  }
  for (std::size_t e = scores_.extras - scores_.by_cluster; e < scores_.extras; ++e) {
    const double* w_t = part(rows, channels_.w_t + e, 1).data;
    add([&](std::size_t i) { return magnitude[i] * w_t[i]; });
  }
  if (scores_.by_cluster == 0 || scores_.dims == 0) return;
  for (const double* factor : {g, kernel}) {
    for (std::size_t p = 0; p < terms_; ++p) {
      add([&](std::size_t i) { return factor[i] * w_d[i] * z_[p * kStrip + i]; });
    }
  }
}

// A shift u in all of one cluster's scores moves the fit by u M^-1 sum k w D z, and so hides the
// share (sum l D z)' M^-1 (sum k w D z) / sum l D of itself. Where a modifier is constant within
// clusters, that is far more than the cluster's share of the weight.
double LocalFit::cluster_leverage() const {
  double hidden = 0, total = 0;
  for (std::size_t label = 0; label < scores_.label_count; ++label) {
    const double* l_z = &by_label_[(label + 1) * label_width_ - 2 * terms_];
    if (l_z[0] == 0) continue;
    Vector k_z{};
    std::copy_n(l_z + terms_, terms_, k_z.begin());
    const Vector moved = solved(k_z, terms_);
    for (std::size_t p = 0; p < terms_; ++p) hidden += l_z[0] * l_z[p] * moved[p];
    total += l_z[0] * l_z[0];
  }
  return hidden / total;
}

void LocalFit::finish(const Fitted& out, bool clustered, std::size_t blocks) {
  const std::size_t columns = scores_.columns;
  std::copy_n(squares_.data() + columns, scores_.squared, out.squared_mass);
  double trace = 0;
  for (std::size_t p = 0; p < terms_; ++p) {
    Vector row{};
    std::copy_n(&gram3_[p * terms_], terms_, row.begin());
    trace += solved(row, terms_)[p];
  }
  *out.leverage = trace / gram2_[0];
  for (std::size_t c = 0; c < columns; ++c) {
    double variance = squares_[c];
    for (std::size_t p = 0; p < terms_; ++p) {
      double factor = -2 * cross_[p * columns + c];
      for (std::size_t q = 0; q < terms_; ++q) factor += gram2_[p * terms_ + q] * betas_[c][q];
      variance += factor * betas_[c][p];
    }
    out.variance[c] = clustered ? 0 : std::max(variance, 0.0);
  }

  if (out.sums != nullptr) std::fill_n(out.sums, columns * blocks, 0.0);
  for (std::size_t label = 0; label < scores_.label_count; ++label) {
    const double* sums = &by_label_[label * label_width_ + 1];
    for (std::size_t c = 0; c < columns; ++c) {
      if (clustered) out.variance[c] += sums[c] * sums[c];
      if (out.sums != nullptr) out.sums[c * blocks + label % blocks] += sums[c];
    }
  }
  if (!clustered) return;

  // The clusters' mean share of a sum, weighted by its square: 1 / K for K equal clusters.
  const auto concentration = [&](std::size_t which) {
    double first = 0, second = 0, third = 0;
    for (std::size_t label = 0; label < scores_.label_count; ++label) {
      const double sum = by_label_[label * label_width_ + which];
      first += sum;
      second += sum * sum;
      third += sum * sum * sum;
    }
    return third > 0 ? third / (first * second) : 0;
  };
  // For a plain mean, a cluster's leverage is its share of sum |l|.
  *out.leverage = std::max(*out.leverage, concentration(0));
  for (std::size_t e = 0; e < scores_.by_cluster; ++e) {
    out.concentration[e] = concentration(1 + columns + e);
  }
  if (scores_.by_cluster > 0 && scores_.dims > 0) {
    *out.leverage = std::max(*out.leverage, cluster_leverage());
  }
}

}  // namespace catebounds
