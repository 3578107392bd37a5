#include "smoother/scores.hpp"

#include <algorithm>

namespace catebounds {

Channels::Channels(const Scores& scores, bool with_errors)
    : w_d(scores.dims),
      w_v(w_d + 1),
      w_t(w_v + scores.columns),
      w2_d(w_t + scores.extras),
      w2_dv(w2_d + 1),
      w2_v2(w2_dv + scores.columns),
      w2_t(w2_v2 + scores.columns),
      w3_d(w2_t + scores.squared),
      count(with_errors ? w3_d + 1 : w2_d),
      scores_(scores),
      centres_(scores.columns, 0.0) {
  const std::size_t step = scores.size / 1024 + 1;  // any centre is exact, so a sample will do
  for (std::size_t c = 0; c < scores.columns; ++c) {
    double total = 0, members = 0;
    for (std::size_t i = 0; i < scores.size; i += step) {
      total += scores.values[c * scores.size + i];
      members += scores.member != nullptr ? scores.member[i] : 1;
    }
    centres_[c] = members > 0 ? total / members : 0;
  }
}

template <class Row>
void Channels::fill_rows(std::size_t size, const Row& row, double* strips) const {
  const Scores& s = scores_;
  const auto strip = [&](std::size_t which) { return strips + which * kStrip; };
  const auto write = [&](double* out, const auto& value) {
    for (std::size_t i = 0; i < size; ++i) out[i] = value(i);
  };
  double w[kStrip], d[kStrip];
  write(w, [&](std::size_t i) { return s.weight != nullptr ? s.weight[row(i)] : 1; });
  write(d, [&](std::size_t i) { return s.member != nullptr ? s.member[row(i)] : 1; });
  for (std::size_t j = 0; j < s.dims; ++j) {
    write(strip(j), [&, x = s.x + j * s.size](std::size_t i) { return x[row(i)]; });
  }
  write(strip(w_d), [&](std::size_t i) { return w[i] * d[i]; });
  for (std::size_t c = 0; c < s.columns; ++c) {
    const double *v = s.values + c * s.size, centre = centres_[c];
    write(strip(w_v + c), [&](std::size_t i) { return w[i] * (v[row(i)] - d[i] * centre); });
  }
  for (std::size_t e = 0; e < s.extras; ++e) {
    const double* t = s.extra + e * s.size;
    write(strip(w_t + e), [&](std::size_t i) { return w[i] * t[row(i)]; });
  }
  if (count == w2_d) return;

  write(strip(w2_d), [&](std::size_t i) { return w[i] * w[i] * d[i]; });
  write(strip(w3_d), [&](std::size_t i) { return w[i] * w[i] * w[i] * d[i]; });
  for (std::size_t c = 0; c < s.columns; ++c) {
    const double* plain = strip(w_v + c);
    write(strip(w2_dv + c), [&](std::size_t i) { return plain[i] * w[i] * d[i]; });
    write(strip(w2_v2 + c), [&](std::size_t i) { return plain[i] * plain[i]; });
  }
  for (std::size_t e = 0; e < s.squared; ++e) {
    const double* plain = strip(w_t + e);
    write(strip(w2_t + e), [&](std::size_t i) { return w[i] * plain[i]; });
  }
}

std::size_t Channels::fill(std::size_t first, std::size_t last, double* strips,
                           const Index* list) const {
  const std::size_t size = last - first, padded = (size + 7) / 8 * 8;
  if (list != nullptr) {
    fill_rows(size, [=](std::size_t i) { return list[first + i]; }, strips);
  } else {
    fill_rows(size, [=](std::size_t i) { return first + i; }, strips);
  }
  for (std::size_t k = 0; k < count && size < padded; ++k) {
    double* strip = strips + k * kStrip;
    std::fill(strip + size, strip + padded, k < scores_.dims ? strip[size - 1] : 0.0);
  }
  return padded;
}

double Channels::at(std::size_t channel, std::size_t row) const {
  const Scores& s = scores_;
  const double w = s.weight != nullptr ? s.weight[row] : 1;
  const double d = s.member != nullptr ? s.member[row] : 1;
  const auto value = [&](std::size_t c) {
    return w * (s.values[c * s.size + row] - d * centres_[c]);
  };
  if (channel == w_d) return w * d;
  if (channel < w_t) return value(channel - w_v);
  if (channel < w2_d) return w * s.extra[(channel - w_t) * s.size + row];
  if (channel == w2_d) return w * w * d;
  if (channel < w2_v2) return value(channel - w2_dv) * w * d;
  if (channel < w2_t) return value(channel - w2_v2) * value(channel - w2_v2);
  if (channel < w3_d) return w * w * s.extra[(channel - w2_t) * s.size + row];
  return w * w * w * d;
}

}  // namespace catebounds
