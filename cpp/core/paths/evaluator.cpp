#include "paths/evaluator.hpp"

#include <algorithm>
#include <limits>

#include "paths/anchor.hpp"

namespace catebounds {
namespace {

// Building a series costs about a dozen passes over its rows.
constexpr std::size_t kMinSeriesQueries = 16;
constexpr std::size_t kMinSeriesBlocks = 4;
constexpr std::size_t kSeriesGroupPasses = 72;

/// Below this Gaussian mass, the rows that were flushed to zero could matter.
constexpr double kFarMass = 0x1p-200;
/// Covers, in bandwidths, all that matters to a query whose mass is not far below kFarMass.
constexpr double kWideReach = 20;

}  // namespace

Evaluator::Evaluator(const Plan& plan, const Queries& queries, const Settings& settings,
                     Execution& execution)
    : plan_(plan), arm_(*plan.arm), queries_(queries), settings_(settings), execution_(execution) {
  profile_.simd = settings.simd;
  profile_.base = arm_.base();
}

Evaluator::Run Evaluator::run_at(const std::vector<std::size_t>& ends, std::size_t position) {
  const auto end = std::upper_bound(ends.begin(), ends.end(), position);
  return {end == ends.begin() ? 0 : *(end - 1), *end};
}

void Evaluator::gather(Neighbourhood& rows, double reach) {
  if (!plan_.slab) return rows.use_all(arm_);
  std::vector<Interval> box(queries_.dims());
  // Points on a line are sorted, so their two ends are enough.
  const std::size_t step = box.size() == 1 ? std::max<std::size_t>(group_.size() - 1, 1) : 1;
  for (std::size_t i = group_.begin; i < group_.end; i += step) {
    for (std::size_t j = 0; j < box.size(); ++j) box[j].include(queries_.point(i)[j]);
  }
  const std::size_t passes =
      plan_.start == Path::kSeries ? std::min(group_.size(), kSeriesGroupPasses) : group_.size();
  rows.gather(
      arm_, *plan_.slab, box, reach,
      settings_.forced ? std::numeric_limits<double>::infinity() : static_cast<double>(passes),
      execution_);
}

std::size_t Evaluator::enter(std::size_t position) {
  if (cell_.holds(position)) return cell_.end;
  if (!group_.holds(position)) {
    group_ = run_at(plan_.group_ends, position);
    gather(nearby_, plan_.reach);
    has_wide_ = false;
  }
  cell_ = run_at(plan_.cell_ends, position);
  start_ = nearby_.is_all() ? Path::kDirect : Path::kNearby;
  const bool pays = cell_.size() >= kMinSeriesQueries && nearby_.rows().blocks >= kMinSeriesBlocks;
  if (plan_.start == Path::kSeries && (pays || settings_.forced)) {
    start_ = Path::kSeries;
    series_.build(*settings_.simd, arm_, nearby_.rows(),
                  {*queries_.point(cell_.begin), *queries_.point(cell_.end - 1)}, execution_);
  }
  return cell_.end;
}

void Evaluator::load(std::size_t position, std::size_t count) {
  batch_begin_ = position;
  if (start_ == Path::kSeries) return;
  batch_.run(*settings_.simd, nearby_.rows(), arm_.kernel().window(), queries_.point(position),
             count, execution_);
}

void Evaluator::select(std::size_t position) {
  profile_.query = queries_.point(position);
  if (start_ == Path::kSeries) {
    series_.describe(profile_);
  } else {
    batch_.describe(position - batch_begin_, profile_);
  }
  add_omitted(nearby_);
  path_ = start_;
  ++counts_[static_cast<std::size_t>(path_)];
}

bool Evaluator::is_accurate(double gamma) const {
  if (path_ == Path::kFar || !arm_.kernel().is_gaussian()) return true;
  if (profile_.totals.count < kFarMass) return arm_.rows().size() == 0;
  return profile_.is_accurate(gamma, kTolerance);
}

void Evaluator::escalate() {
  --counts_[static_cast<std::size_t>(path_)];
  const auto scan_over = [&](const Neighbourhood& rows, Path path) {
    scan_alone(rows.rows(), nullptr);
    add_omitted(rows);
    path_ = rows.is_all() ? Path::kDirect : path;
  };
  if (path_ == Path::kSeries) {
    scan_over(nearby_, Path::kNearby);
  } else if (path_ == Path::kNearby) {
    if (!has_wide_) gather(wide_, kWideReach);
    has_wide_ = true;
    scan_over(wide_, Path::kWide);
  } else if (path_ == Path::kWide) {
    scan_alone(arm_.rows().view(), nullptr);
    path_ = Path::kDirect;
  } else {
    anchor_ = nearest_row(arm_, profile_.query, execution_);
    scan_alone(arm_.rows().view(), anchor_.data());
    profile_.totals.count = 0;  // the true mass, not the rescaled one
    path_ = Path::kFar;
  }
  ++counts_[static_cast<std::size_t>(path_)];
}

void Evaluator::scan_alone(const Rows& rows, const double* anchor) {
  execution_.poll();
  single_.run(*settings_.simd, rows, arm_.kernel().window(anchor), profile_.query, 1, execution_);
  single_.describe(0, profile_);
}

void Evaluator::add_omitted(const Neighbourhood& rows) {
  profile_.weight_error += rows.largest_omitted() * arm_.overview().weight;
  profile_.odds_error += rows.largest_omitted() * arm_.overview().odds;
}

}  // namespace catebounds
