// Vectors and small symmetric systems, laid out for the SIMD routines.
#pragma once

#include <algorithm>
#include <vector>

#include "runtime/buffer.hpp"
#include "simd/routines.hpp"

namespace catebounds::learner {

/// The next size that suits every SIMD width.
inline std::size_t padded(std::size_t size) { return (size + 7) / 8 * 8; }

/// Zeros, with room up to the padded size.
inline Buffer<double> zeros(std::size_t size) {
  Buffer<double> vector(padded(size));
  std::fill_n(vector.data(), vector.size(), 0.0);
  return vector;
}

inline Buffer<double> copy_of(const Buffer<double>& source) {
  Buffer<double> vector(source.size());
  std::copy_n(source.data(), source.size(), vector.data());
  return vector;
}

/// Columns of one padded length.
class Matrix {
 public:
  /// Appends a column of zeros.
  double* add(std::size_t rows) {
    storage_.push_back(zeros(rows));
    pointers_.push_back(storage_.back().data());
    return storage_.back().data();
  }
  std::size_t size() const { return pointers_.size(); }
  double* operator[](std::size_t k) { return storage_[k].data(); }
  const double* operator[](std::size_t k) const { return pointers_[k]; }
  Columns columns(std::size_t first, std::size_t count) const {
    return {pointers_.data() + first, count};
  }
  Columns from(std::size_t first = 0) const { return columns(first, size() - first); }

 private:
  std::vector<Buffer<double>> storage_;
  std::vector<const double*> pointers_;
};

/// The sum of weight a b_k for each column k. A null weight is 1.
std::vector<double> dots(const Routines& simd, const double* a, const Columns& b,
                         const double* weight, std::size_t size);

double dot(const std::vector<double>& a, const std::vector<double>& b);

/// A symmetric matrix, of which the lower triangle is read, times a vector.
std::vector<double> times(const std::vector<double>& matrix, const std::vector<double>& vector);

/// The inverse of a positive definite matrix L L', kept as the rows of L^-1.
class Inverse {
 public:
  /// Inverts `matrix` + diag(ridge). The matrix is by rows, and only its lower triangle is read.
  void factor(const Routines& simd, const std::vector<double>& matrix,
              const std::vector<double>& ridge);

  std::vector<double> solve(const double* right) const;
  std::vector<double> diagonal() const;
  /// Row k of L^-1, which is zero after its k-th place.
  const double* whitener(std::size_t k) const { return rows_[k]; }

 private:
  const Routines* simd_ = nullptr;
  Buffer<double> storage_;
  std::vector<const double*> rows_;
};

}  // namespace catebounds::learner
