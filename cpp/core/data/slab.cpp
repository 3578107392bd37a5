#include "data/slab.hpp"

#include <algorithm>
#include <utility>

namespace catebounds {

Slab::Slab(const RowStore& rows, std::size_t axis, Execution& execution)
    : axis_(axis), ranks_(rows.size()), x_(rows.size() * rows.view().dims) {
  const std::size_t size = rows.size();
  execution.run_ranges(size, [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) x_[i] = rows.at(i, kX + axis);
  });
  const Buffer<Ranked> sorted = sort_values(x_.data(), size, execution);
  execution.run_ranges(size, [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) {
      ranks_[i] = sorted[i].index;
      for (std::size_t j = 0; j < rows.view().dims; ++j) {
        x_[j * size + i] = j == axis ? sorted[i].value : rows.at(ranks_[i], kX + j);
      }
    }
  });
}

std::pair<std::size_t, std::size_t> Slab::between(double low, double high) const {
  const double* begin = covariate(axis_);
  const double* end = begin + ranks_.size();
  return {std::lower_bound(begin, end, low) - begin, std::upper_bound(begin, end, high) - begin};
}

}  // namespace catebounds
