#include "data/arm.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <mutex>
#include <utility>
#include <vector>

#include "data/limits.hpp"

namespace catebounds {

struct Arm::Shared {
  RowStore rows;
  Overview overview;
  std::mutex slab_mutex;
  std::shared_ptr<const Slab> slab;
};

namespace {

double power_of_two_near(double value) {
  return value > 0 ? std::ldexp(1.0, std::max(std::ilogb(value), -1000)) : 1.0;
}

/// The rows of positive weight, in ascending order of outcome.
Buffer<Index> weighted_order(const Sample& sample, Execution& execution) {
  Buffer<Ranked> sorted;
  if (sample.order == nullptr) sorted = sort_values(sample.y, sample.size, execution);
  Buffer<Index> order(sample.order != nullptr ? sample.order_size : sample.size);
  require(order.size() <= kMaxIndex, "too many rows");
  std::vector<std::size_t> counts(Execution::ranges(order.size()));
  execution.run_ranges(order.size(), [&](std::size_t begin, std::size_t end) {
    std::size_t kept = begin;
    for (std::size_t i = begin; i < end; ++i) {
      const Index row = sample.order != nullptr ? sample.order[i] : sorted[i].index;
      require(row < sample.size, "the order names a row that does not exist");
      order[kept] = row;
      kept += sample.weight == nullptr || sample.weight[row] != 0 ? 1 : 0;
    }
    counts[begin / Execution::kRange] = kept - begin;
  });
  order.close_gaps(counts, Execution::kRange);
  return order;
}

Overview summarise(const RowStore& rows, Execution& execution) {
  const std::size_t dims = rows.view().dims;
  const Overview nothing{0, 0, 0, std::vector<Interval>(dims)};
  std::vector<Overview> parts(Execution::ranges(rows.size()));
  execution.run_ranges(rows.size(), [&](std::size_t begin, std::size_t end) {
    Overview part = nothing;
    for (std::size_t i = begin; i < end; ++i) {
      require(i == 0 || rows.at(i - 1, kY) <= rows.at(i, kY), "the order must sort the outcomes");
      const double odds = rows.at(i, kOdds);
      part.weight += rows.at(i, kWeight);
      part.odds += odds;
      part.inverse_odds += odds > 0 ? 1 / odds : 0;
      for (std::size_t j = 0; j < dims; ++j) part.extent[j].include(rows.at(i, kX + j));
    }
    parts[begin / Execution::kRange] = std::move(part);
  });
  Overview whole = nothing;
  for (const Overview& part : parts) {
    whole.weight += part.weight;
    whole.odds += part.odds;
    whole.inverse_odds += part.inverse_odds;
    for (std::size_t j = 0; j < dims; ++j) {
      whole.extent[j].include(part.extent[j].low);
      whole.extent[j].include(part.extent[j].high);
    }
  }
  return whole;
}

}  // namespace

Arm::Arm(const Sample& sample, Kernel kernel, double base, const std::vector<Interval>& support,
         Execution& execution)
    : shared_(std::make_shared<Shared>()), kernel_(std::move(kernel)), base_(base) {
  require(base == 0 || base == 1, "the base weight must be 0 or 1");
  require(support.empty() || support.size() == kernel_.dims(), "one support interval per column");
  const Buffer<Index> order = weighted_order(sample, execution);
  if (order.size() > 0) choose_units(sample, order, execution);
  fill(sample, order, support, execution);
  shared_->overview = summarise(shared_->rows, execution);
  kernel_.place(overview().extent);
}

void Arm::choose_units(const Sample& sample, const Buffer<Index>& order, Execution& execution) {
  outcomes_ = {sample.y[order[0]], sample.y[order[order.size() - 1]]};
  centre_ = sample.y[order[order.size() / 2]];
  outcome_unit_ = power_of_two_near(outcomes_.length());
  if (sample.weight == nullptr) return;
  std::vector<Interval> parts(Execution::ranges(order.size()));
  execution.run_ranges(order.size(), [&](std::size_t begin, std::size_t end) {
    Interval part;
    for (std::size_t i = begin; i < end; ++i) {
      const double weight = sample.weight[order[i]];
      require(weight > 0 && in_range(weight), "weights must lie between 0 and 1e100");
      part.include(weight);
    }
    parts[begin / Execution::kRange] = part;
  });
  Interval weights;
  for (const Interval& part : parts) {
    weights.include(part.low);
    weights.include(part.high);
  }
  require(in_range(weights.high / weights.low), "weights must be within a factor of 1e100");
  weight_unit_ = power_of_two_near(weights.high);
}

void Arm::fill(const Sample& sample, const Buffer<Index>& order,
               const std::vector<Interval>& support, Execution& execution) {
  const std::size_t dims = kernel_.dims();
  const double per_outcome = 1 / outcome_unit_, per_weight = 1 / weight_unit_;
  RowStore& rows = shared_->rows;
  rows.reset(order.size(), dims, !support.empty());
  execution.run_ranges(order.size(), [&](std::size_t begin, std::size_t end) {
    // One column at a time, so that the processor overlaps the cache misses.
    const auto gather = [&](std::size_t which, const double* from, std::size_t stride,
                            double fill) {
      for (std::size_t i = begin; i < end; ++i) {
        rows.at(i, which) = from != nullptr ? from[order[i] * stride] : fill;
      }
    };
    gather(kY, sample.y, 1, 0);
    gather(kWeight, sample.weight, 1, 1);
    gather(kOdds, sample.odds, 1, 0);
    for (std::size_t j = 0; j < dims; ++j) gather(kX + j, sample.x + j, dims, 0);

    for (std::size_t i = begin; i < end; ++i) {
      require(in_range(rows.at(i, kY)), "outcomes must be finite and within 1e100");
      require(rows.at(i, kOdds) >= 0 && in_range(rows.at(i, kOdds)),
              "odds must lie between 0 and 1e100");
      double weight = rows.at(i, kWeight) * per_weight;
      if (!support.empty()) rows.at(i, kX + dims) = weight;
      for (std::size_t j = 0; j < dims; ++j) {
        const double x = rows.at(i, kX + j);
        require(in_range(x), "covariates must be finite and within 1e100");
        if (support.empty()) continue;
        require(support[j].low <= x && x <= support[j].high, "a row lies outside the support");
        weight *= kernel_.boundary_factor(j, x, support[j].low, support[j].high);
      }
      rows.at(i, kY) = (rows.at(i, kY) - centre_) * per_outcome;
      rows.at(i, kWeight) = weight;
      rows.at(i, kOdds) *= weight;
    }
  });
  rows.pad();
}

Arm Arm::with_kernel(Kernel kernel) const {
  require(kernel.dims() == kernel_.dims(), "one bandwidth per column");
  require(!is_corrected(rows().view()), "a boundary correction is tied to its bandwidths");
  Arm arm = *this;
  arm.grid_ = nullptr;
  arm.kernel_ = std::move(kernel);
  arm.kernel_.place(overview().extent);
  return arm;
}

Arm Arm::with_grid(std::shared_ptr<const Grid> grid) const {
  Arm arm = *this;
  arm.grid_ = std::move(grid);
  return arm;
}

const RowStore& Arm::rows() const { return shared_->rows; }
const Overview& Arm::overview() const { return shared_->overview; }

std::shared_ptr<const Slab> Arm::slab(std::size_t axis, Execution& execution) const {
  {
    const std::lock_guard<std::mutex> lock(shared_->slab_mutex);
    if (shared_->slab && shared_->slab->axis() == axis) return shared_->slab;
  }
  // Built outside the lock: sorting calls the listener, which may wait for another caller.
  auto slab = std::make_shared<const Slab>(rows(), axis, execution);
  const std::lock_guard<std::mutex> lock(shared_->slab_mutex);
  return shared_->slab = slab;
}

}  // namespace catebounds
