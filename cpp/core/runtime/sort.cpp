// A parallel distribution sort: one pass deals the values into cache-sized buckets, and each
// bucket is then radix-sorted on its own.
#include "runtime/sort.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <vector>

#include "runtime/pages.hpp"

namespace catebounds {
namespace {

constexpr std::size_t kInsertionSize = 24;

/// An integer that orders as the value does. Adding zero turns -0 into +0.
std::uint64_t key_of(double value) {
  value += 0.0;
  std::uint64_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  return bits ^ ((0 - (bits >> 63)) | (std::uint64_t{1} << 63));
}

void insertion_sort(Ranked* items, std::size_t size) {
  for (std::size_t i = 1; i < size; ++i) {
    const Ranked item = items[i];
    std::size_t j = i;
    for (; j > 0 && item.value < items[j - 1].value; --j) items[j] = items[j - 1];
    items[j] = item;
  }
}

void radix_sort(Ranked* items, Ranked* spare, std::size_t size, Execution& execution) {
  if (size <= kInsertionSize) return insertion_sort(items, size);
  if (size > Execution::kRange) execution.poll();
  std::uint64_t low = key_of(items[0].value), high = low;
  for (std::size_t i = 1; i < size; ++i) {
    low = std::min(low, key_of(items[i].value));
    high = std::max(high, key_of(items[i].value));
  }
  if (low == high) return;

  int shift = 0;
  while (((high - low) >> shift) >= std::min<std::size_t>(2 * size, 1 << 15)) ++shift;
  const auto digit = [&](const Ranked& item) { return (key_of(item.value) - low) >> shift; };
  std::vector<Index> ends(((high - low) >> shift) + 2, 0);
  for (std::size_t i = 0; i < size; ++i) ++ends[digit(items[i]) + 1];
  for (std::size_t k = 1; k < ends.size(); ++k) ends[k] += ends[k - 1];
  for (std::size_t i = 0; i < size; ++i) spare[ends[digit(items[i])]++] = items[i];

  for (std::size_t k = 0, begin = 0; begin < size; begin = ends[k++]) {
    const std::size_t count = ends[k] - begin;
    if (count > kInsertionSize) radix_sort(spare + begin, items + begin, count, execution);
  }
  std::copy_n(spare, size, items);
  insertion_sort(items, size);  // finishes the short runs, all in one pass
}

/// Equal-width buckets between two sample quantiles, so that outliers do not squeeze the rest.
class Buckets {
 public:
  Buckets(const double* values, std::size_t size)
      : count_(std::clamp<std::size_t>(size / 2048, 1, 1024)) {
    if (count_ == 1) return;
    std::vector<double> sample;
    for (std::size_t i = 0; i < size; i += size / 256) {
      if (std::isfinite(values[i])) sample.push_back(values[i]);
    }
    if (sample.size() < 4) return;
    std::sort(sample.begin(), sample.end());
    low_ = sample[1];
    scale_ = static_cast<double>(count_) / (sample[sample.size() - 2] - low_);
  }

  std::size_t count() const { return count_; }

  /// Monotone in the value, even where the scale is zero or infinite and the product is NaN.
  std::size_t operator()(double value) const {
    if (!(scale_ > 0)) return 0;
    const double place = std::max(0.0, (value - low_) * scale_);
    return static_cast<Index>(std::min(place, static_cast<double>(count_ - 1)));
  }

 private:
  std::size_t count_;
  double low_ = 0, scale_ = 0;
};

}  // namespace

Buffer<Ranked> sort_values(const double* values, std::size_t size, Execution& execution) {
  if (size > kMaxIndex) throw std::invalid_argument("at most 2^31 - 1 values can be sorted");
  const Buckets bucket(values, size);
  const std::size_t buckets = bucket.count(), ranges = Execution::ranges(size);

  std::vector<Index> cursors(ranges * buckets, 0);
  execution.run_ranges(size, [&](std::size_t begin, std::size_t end) {
    Index* counts = &cursors[begin / Execution::kRange * buckets];
    for (std::size_t i = begin; i < end; ++i) {
      if (std::isnan(values[i])) throw std::invalid_argument("NaN cannot be sorted");
      ++counts[bucket(values[i])];
    }
  });
  std::vector<Index> starts(buckets + 1, 0);
  for (std::size_t b = 0; b < buckets; ++b) {
    Index next = starts[b];
    for (std::size_t r = 0; r < ranges; ++r) {
      const Index count = cursors[r * buckets + b];
      cursors[r * buckets + b] = next;
      next += count;
    }
    starts[b + 1] = next;
  }

  Buffer<Ranked> items(size);
  touch_pages(items.data(), size * sizeof(Ranked), execution);
  execution.run_ranges(size, [&](std::size_t begin, std::size_t end) {
    Index* cursor = &cursors[begin / Execution::kRange * buckets];
    for (std::size_t i = begin; i < end; ++i) {
      items[cursor[bucket(values[i])]++] = {values[i], static_cast<Index>(i)};
    }
  });
  std::vector<Buffer<Ranked>> spares(static_cast<std::size_t>(execution.threads()));
  execution.run(buckets, 40.0 * static_cast<double>(size), [&](std::size_t b, int worker) {
    Buffer<Ranked>& spare = spares[static_cast<std::size_t>(worker)];
    spare.reset(starts[b + 1] - starts[b]);
    radix_sort(items.data() + starts[b], spare.data(), spare.size(), execution);
    execution.charge(40.0 * static_cast<double>(spare.size()));
  });
  return items;
}

}  // namespace catebounds
