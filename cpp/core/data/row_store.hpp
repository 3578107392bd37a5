#pragma once

#include "data/rows.hpp"
#include "runtime/buffer.hpp"

namespace catebounds {

/// Owns the memory behind a Rows view.
class RowStore {
 public:
  /// Makes room for `size` rows. Fill them, then call pad().
  void reset(std::size_t size, std::size_t dims, bool corrected) {
    size_ = size;
    view_ = {nullptr, (size + kBlock - 1) / kBlock, dims, kX + dims + (corrected ? 1 : 0)};
    values_.reset(view_.blocks * view_.width * kBlock);
    view_.data = values_.data();
  }

  void pad() {
    for (std::size_t i = size_; i < view_.blocks * kBlock; ++i) {
      for (std::size_t c = 0; c < view_.width; ++c) {
        const bool is_weight = c == kWeight || c == kOdds || c == kX + view_.dims;
        at(i, c) = is_weight ? 0.0 : at(size_ - 1, c);
      }
    }
  }

  double& at(std::size_t row, std::size_t which) { return values_[offset(row, which)]; }
  const double& at(std::size_t row, std::size_t which) const { return values_[offset(row, which)]; }

  std::size_t size() const { return size_; }
  const Rows& view() const { return view_; }

 private:
  std::size_t offset(std::size_t row, std::size_t which) const {
    return (row / kBlock * view_.width + which) * kBlock + row % kBlock;
  }

  Buffer<double> values_;
  Rows view_;
  std::size_t size_ = 0;
};

}  // namespace catebounds
