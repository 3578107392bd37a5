#include "paths/site.hpp"

#include <algorithm>
#include <limits>
#include <mutex>
#include <vector>

namespace catebounds {
namespace {

// Building a series costs about a dozen passes over its rows, and a group has six cells.
constexpr std::size_t kMinSeriesQueries = 16;
constexpr std::size_t kMinSeriesBlocks = 4;
constexpr double kSeriesGroupPasses = 72;

/// Covers, in bandwidths, all that matters to a query whose mass is not far below 2^-200.
constexpr double kWideReach = 20;

}  // namespace

Site::Run Site::run_at(const std::vector<std::size_t>& ends, std::size_t position) {
  const auto end = std::upper_bound(ends.begin(), ends.end(), position);
  return {end == ends.begin() ? 0 : *(end - 1), *end};
}

void Site::gather(Neighbourhood& rows, double reach, const Grid* grid) {
  if (!plan_.slab) return rows.use_all(*plan_.arm, grid);
  std::vector<Interval> box(queries_.dims());
  // Points on a line are sorted, so their two ends are enough.
  const std::size_t step = box.size() == 1 ? std::max<std::size_t>(group_.size() - 1, 1) : 1;
  for (std::size_t i = group_.begin; i < group_.end; i += step) {
    for (std::size_t j = 0; j < box.size(); ++j) box[j].include(queries_.point(i)[j]);
  }
  auto passes = static_cast<double>(group_.size());
  if (plan_.start == Path::kSeries) passes = std::min(passes, kSeriesGroupPasses);
  // On the grid, each search reads one tier of the rows.
  if (grid != nullptr) passes *= plan_.searches / static_cast<double>(grid->tiers().size());
  if (settings_.forced) passes = std::numeric_limits<double>::infinity();
  rows.gather(*plan_.arm, *plan_.slab, box, reach, passes, grid, execution_);
}

void Site::enter(std::size_t position) {
  if (cell_.holds(position)) return;
  if (!group_.holds(position)) {
    group_ = run_at(plan_.group_ends, position);
    // On a line there is one group, whose queries are served or not one by one.
    on_grid_ = plan_.grid && queries_.dims() == 1;
    for (std::size_t i = group_.begin; plan_.grid && !on_grid_ && i < group_.end; ++i)
      on_grid_ = plan_.grid->serves(queries_.point(i));
    gather(nearby_, plan_.reach, on_grid_ ? plan_.grid.get() : nullptr);
    has_wide_ = false;
  }
  cell_ = run_at(plan_.cell_ends, position);
  start_ = on_grid_ ? Path::kGrid : nearby_.is_all() ? Path::kDirect : Path::kNearby;
  const bool is_gaussian = plan_.arm->kernel().is_gaussian();
  const bool pays = cell_.size() >= (is_gaussian ? kMinSeriesQueries : Track::kMinQueries) &&
                    nearby_.rows().blocks >= kMinSeriesBlocks;
  if (plan_.start != Path::kSeries || !(pays || settings_.forced)) return;
  start_ = Path::kSeries;
  const Interval ends{*queries_.point(cell_.begin), *queries_.point(cell_.end - 1)};
  if (is_gaussian) {
    series_.build(*settings_.simd, *plan_.arm, nearby_.rows(), ends, execution_);
  } else {
    track_.build(*plan_.arm, nearby_.rows(), ends, execution_);
  }
}

const Neighbourhood& Site::wide() {
  const std::lock_guard<std::mutex> lock(wide_mutex_);
  if (!has_wide_) gather(wide_, kWideReach, nullptr);
  has_wide_ = true;
  return wide_;
}

}  // namespace catebounds
