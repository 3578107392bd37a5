#include "data/queries.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <numeric>
#include <utility>
#include <vector>

#include "data/limits.hpp"

namespace catebounds {
namespace {

/// Equal points get equal values, so that a sort brings them together. A collision costs no more
/// than solving a point twice.
double fingerprint(const double* point, std::size_t dims) {
  std::uint64_t hash = 0;
  for (std::size_t j = 0; j < dims; ++j) {
    std::uint64_t bits;
    std::memcpy(&bits, point + j, sizeof bits);
    hash = (hash ^ bits ^ (bits >> 32)) * 0x9e3779b97f4a7c15u;
    hash ^= hash >> 29;
  }
  return static_cast<double>(hash >> 11);
}

}  // namespace

Queries::Queries(const Points& points, bool distinct, Execution& execution)
    : size_(points.size), dims_(points.dims), points_(size_ * dims_), input_rows_(size_) {
  require(size_ <= kMaxIndex, "too many queries");
  execution.run_ranges(size_ * dims_, [&](std::size_t begin, std::size_t end) {
    require(std::all_of(points.data + begin, points.data + end, in_range),
            "queries must be finite and within 1e100");
  });
  if (distinct) {
    keep_distinct(points, execution);
  } else {
    std::copy_n(points.data, size_ * dims_, points_.data());
    std::iota(input_rows_.data(), input_rows_.data() + size_, Index{0});
  }
}

void Queries::keep_distinct(const Points& points, Execution& execution) {
  Buffer<double> prints(dims_ == 1 ? 0 : size_);
  execution.run_ranges(prints.size(), [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i)
      prints[i] = fingerprint(points.data + i * dims_, dims_);
  });
  const Buffer<Ranked> sorted =
      sort_values(dims_ == 1 ? points.data : prints.data(), size_, execution);
  size_ = 0;
  for (std::size_t i = 0; i < sorted.size(); ++i) {
    if (i % Execution::kRange == 0) execution.poll();
    const double* next = dims_ == 1 ? &sorted[i].value : points.data + sorted[i].index * dims_;
    if (size_ > 0 && std::equal(next, next + dims_, point(size_ - 1))) {
      copies_.push_back({sorted[i].index, input_rows_[size_ - 1]});
      continue;
    }
    for (std::size_t j = 0; j < dims_; ++j) points_[size_ * dims_ + j] = next[j];
    input_rows_[size_++] = sorted[i].index;
  }
}

template <class Test>
std::size_t Queries::partition(std::size_t begin, std::size_t end, const Test& goes_first) {
  while (begin < end) {
    if (goes_first(point(begin))) {
      ++begin;
    } else {
      --end;
      std::swap_ranges(&points_[begin * dims_], &points_[begin * dims_] + dims_,
                       &points_[end * dims_]);
      std::swap(input_rows_[begin], input_rows_[end]);
    }
  }
  return begin;
}

std::size_t Queries::put_first(const std::vector<Interval>& box) {
  return partition(0, size_, [&](const double* x) { return holds(box, x); });
}

std::vector<std::size_t> Queries::divide(const Boxes& boxes, const std::vector<std::size_t>& ends,
                                         Execution& execution) {
  std::vector<std::vector<std::size_t>> parts(ends.size());
  execution.run(ends.size(), 200.0 * static_cast<double>(size_), [&](std::size_t group, int) {
    parts[group] = split(group == 0 ? 0 : ends[group - 1], ends[group], boxes, execution);
  });
  std::vector<std::size_t> all;
  for (const std::vector<std::size_t>& part : parts)
    all.insert(all.end(), part.begin(), part.end());
  return all;
}

// A k-d tree's leaves: halve the widest side of the bounding box until it is small.
std::vector<std::size_t> Queries::split(std::size_t begin, std::size_t last, const Boxes& boxes,
                                        Execution& execution) {
  const std::vector<double>& scales = boxes.scales;
  std::vector<std::size_t> ends;
  for (std::vector<std::size_t> pending{last}; begin < last;) {
    const std::size_t end = pending.back();
    std::size_t axis = 0;
    Interval widest{0, 0};
    for (std::size_t j = 0; j < dims_ && end - begin > boxes.enough; ++j) {
      Interval side;
      for (std::size_t i = begin; i < end; ++i) side.include(point(i)[j]);
      if (end - begin > 1024) execution.poll();
      if (side.length() * scales[j] > widest.length() * scales[axis]) {
        axis = j;
        widest = side;
      }
    }
    double half = widest.length() / 2;
    if (!boxes.steps.empty() && widest.length() > boxes.steps[axis])
      half = boxes.steps[axis] * std::round(half / boxes.steps[axis]);
    const double middle = widest.low + half;
    if (widest.length() * scales[axis] > boxes.width && middle < widest.high) {
      pending.push_back(partition(begin, end, [=](const double* x) { return x[axis] <= middle; }));
    } else {
      ends.push_back(begin = end);
      pending.pop_back();
    }
  }
  return ends;
}

}  // namespace catebounds
