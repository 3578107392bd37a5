#include "learner/algebra.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace catebounds::learner {

std::vector<double> dots(const Routines& simd, const double* a, const Columns& b,
                         const double* weight, std::size_t size) {
  std::vector<double> sums(b.count);
  simd.products({&a, 1}, b, weight, padded(size), false, sums.data());
  return sums;
}

double dot(const std::vector<double>& a, const std::vector<double>& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

std::vector<double> times(const std::vector<double>& matrix, const std::vector<double>& vector) {
  const std::size_t size = vector.size();
  std::vector<double> out(size);
  for (std::size_t i = 0; i < size; ++i) {
    const double* row = matrix.data() + i * size;
    double sum = row[i] * vector[i];
    for (std::size_t j = 0; j < i; ++j) {
      sum += row[j] * vector[j];
      out[j] += row[j] * vector[i];
    }
    out[i] += sum;
  }
  return out;
}

void Inverse::factor(const Routines& simd, const std::vector<double>& matrix,
                     const std::vector<double>& ridge) {
  const std::size_t size = ridge.size(), stride = padded(size);
  simd_ = &simd;
  storage_.reset(2 * size * stride);
  std::fill_n(storage_.data(), storage_.size(), 0.0);
  rows_.resize(size);
  std::vector<const double*> columns(size);
  std::vector<double> factors(size);
  for (std::size_t j = 0; j < size; ++j) {
    double *column = storage_.data() + j * stride, *row = column + size * stride;
    for (std::size_t k = 0; k < j; ++k) factors[k] = -columns[k][j];
    for (std::size_t i = j; i < size; ++i) column[i] = matrix[i * size + j];
    const double entry = column[j] += ridge[j];
    // L_jj L_ij = A_ij - sum over k < j of L_jk L_ik. What lands above the diagonal is never used.
    simd.accumulate(factors.data(), {columns.data(), j}, j / 8 * 8, stride, column);
    const double scale = 1 / std::sqrt(std::max(column[j], 1e-13 * entry + 1e-300));
    for (std::size_t i = j; i < size; ++i) column[i] *= scale;
    // With W = L^-1: L_jj W_j = e_j - sum over k < j of L_jk W_k.
    row[j] = 1;
    simd.accumulate(factors.data(), {rows_.data(), j}, 0, padded(j), row);
    for (std::size_t i = 0; i <= j; ++i) row[i] *= scale;
    columns[j] = column;
    rows_[j] = row;
  }
}

std::vector<double> Inverse::solve(const double* right) const {
  const std::size_t size = rows_.size();
  Buffer<double> vector = zeros(size);
  std::copy_n(right, size, vector.data());
  const std::vector<double> half = dots(*simd_, vector.data(), {rows_.data(), size}, nullptr, size);
  std::fill_n(vector.data(), size, 0.0);
  simd_->accumulate(half.data(), {rows_.data(), size}, 0, vector.size(), vector.data());
  return {vector.data(), vector.data() + size};
}

std::vector<double> Inverse::diagonal() const {
  std::vector<double> sums(rows_.size());
  for (std::size_t j = 0; j < rows_.size(); ++j) {
    const double* row = rows_[j];
    for (std::size_t i = 0; i <= j; ++i) sums[i] += row[i] * row[i];
  }
  return sums;
}

}  // namespace catebounds::learner
