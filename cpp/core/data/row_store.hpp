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

  void pad() { pad_from(size_); }

  /// Fills the rest of a block with copies of the row before `first` that have no weight.
  void pad_from(std::size_t first) {
    for (std::size_t c = 0; c < view_.width; ++c) {
      const bool is_weight = c == kWeight || c == kOdds || c == kX + view_.dims;
      for (std::size_t i = first; i % kBlock != 0; ++i)
        at(i, c) = is_weight ? 0.0 : at(first - 1, c);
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
