#include "smoother/scores.hpp"

#include <algorithm>

namespace catebounds {

Channels::Channels(const Scores& scores)
    : w_d(scores.dims),
      w_v(w_d + 1),
      w_t(w_v + scores.columns),
      w2_d(w_t + scores.extras),
      w2_dv(w2_d + 1),
      w2_v2(w2_dv + scores.columns),
      w2_t(w2_v2 + scores.columns),
      w3_d(w2_t + scores.extras),
      count(w3_d + 1),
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

std::size_t Channels::fill(std::size_t first, std::size_t last, double* strips) const {
  const Scores& s = scores_;
  const std::size_t size = last - first, padded = (size + 7) / 8 * 8;
  const auto strip = [&](std::size_t which) { return strips + which * kStrip; };
  double w[kStrip], d[kStrip];
  for (std::size_t i = 0; i < size; ++i) w[i] = s.weight != nullptr ? s.weight[first + i] : 1;
  for (std::size_t i = 0; i < size; ++i) d[i] = s.member != nullptr ? s.member[first + i] : 1;

  for (std::size_t j = 0; j < s.dims; ++j) std::copy_n(s.x + j * s.size + first, size, strip(j));
  for (std::size_t i = 0; i < size; ++i) {
    strip(w_d)[i] = w[i] * d[i];
    strip(w2_d)[i] = w[i] * w[i] * d[i];
    strip(w3_d)[i] = w[i] * w[i] * w[i] * d[i];
  }
  for (std::size_t c = 0; c < s.columns; ++c) {
    const double* v = s.values + c * s.size + first;
    const double centre = centres_[c];
    double *plain = strip(w_v + c), *crossed = strip(w2_dv + c), *squared = strip(w2_v2 + c);
    for (std::size_t i = 0; i < size; ++i) plain[i] = w[i] * (v[i] - d[i] * centre);
    for (std::size_t i = 0; i < size; ++i) crossed[i] = plain[i] * w[i] * d[i];
    for (std::size_t i = 0; i < size; ++i) squared[i] = plain[i] * plain[i];
  }
  for (std::size_t e = 0; e < s.extras; ++e) {
    const double* t = s.extra + e * s.size + first;
    double *plain = strip(w_t + e), *squared = strip(w2_t + e);
    for (std::size_t i = 0; i < size; ++i) plain[i] = w[i] * t[i];
    for (std::size_t i = 0; i < size; ++i) squared[i] = w[i] * w[i] * t[i];
  }
  for (std::size_t k = 0; k < count && size < padded; ++k) {
    std::fill(strip(k) + size, strip(k) + padded, k < s.dims ? strip(k)[size - 1] : 0.0);
  }
  return padded;
}

}  // namespace catebounds
