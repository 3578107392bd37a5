#include "paths/schedule.hpp"

#include <algorithm>
#include <iterator>
#include <utility>
#include <vector>

#include "paths/scan.hpp"

namespace catebounds {
namespace {

// Grains are powers of two. A search without a hint costs three or four with one, so a grain is
// long where searches are most of a query's cost, and short where a scan is.
constexpr std::size_t kSearchGrain = 64;
// The widest instruction set scans four queries with each load of a row.
constexpr std::size_t kScanGrain = 4;
// With this many queries, full batches already make enough tasks for any machine.
constexpr std::size_t kManyQueries = 4096;

// Tasks per thread, at least. With four, the slowest thread is late by a quarter of its work at
// most. A large call starts with tasks half that long, and shortens them as the queries run out.
constexpr std::size_t kTasksPerThread = 4;
// A thread prepares a cell for itself, so a task must be long enough to repay that. Gathering
// costs 12 passes over the rows, and a series or a grid's tile as much as a query per 16 rows.
constexpr std::size_t kNearbyTask = 512;
constexpr double kRowsPerPreparedQuery = 16;
constexpr std::size_t kPreparedTask = 2048;
// Each thread that works in a patch makes its polynomials again, so few tasks should cut one.
constexpr std::size_t kPatchTask = 512;

// What all threads' own copies may take before they share one.
constexpr double kOwnBytes = 96e6;
// Per row: a scan keeps two pairs of sums per block for each of its queries, and a site keeps the
// row itself, its rank, and its share of a series.
constexpr double kScanBytes = 32.0 * Scan::kMaxQueries / kBlock;
constexpr double kSiteBytes = 24;
// A track sorts its rows, and has twice as many as lie within reach of one query.
constexpr double kTrackBytes = 24;
// Fewer rows than this are not worth waking threads for at every scan or stage.
constexpr double kSharedRows = 50'000;

void merge(const std::vector<std::size_t>& more, std::vector<std::size_t>& ends) {
  std::vector<std::size_t> merged;
  std::set_union(ends.begin(), ends.end(), more.begin(), more.end(), std::back_inserter(merged));
  ends = std::move(merged);
}

}  // namespace

Schedule::Schedule(const std::vector<Plan>& plans, double solver_cycles, int threads)
    : threads_(static_cast<std::size_t>(threads)), solver_cycles_(solver_cycles) {
  double bytes = 0, prepared = 0;
  for (const Plan& plan : plans) {
    merge(plan.cell_ends, site_ends_);
    merge(plan.cell_ends, stage_ends_);
    merge(plan.patch_ends, stage_ends_);
    if (!plan.patch_ends.empty()) shortest_ = kPatchTask;

    const Rows& all = plan.arm->rows().view();
    const double rows = plan.share * static_cast<double>(plan.arm->rows().size());
    const bool prepares = plan.slab || plan.start == Path::kSeries;
    const bool scans = plan.start >= Path::kNearby;
    is_direct_ = is_direct_ && plan.start == Path::kDirect;
    rows_read_ += plan.start == Path::kGrid ? plan.grid_cost : rows;
    prepared += prepares ? rows : 0;
    const bool has_track = plan.start == Path::kSeries && !plan.arm->kernel().is_gaussian();
    const double row_bytes = kSiteBytes + 8.0 * static_cast<double>(all.width);
    bytes += has_track ? 2 * rows * (row_bytes + kTrackBytes) : prepares ? rows * row_bytes : 0;
    const std::size_t scan_grain =
        stage_ends_.back() < kManyQueries ? kScanGrain : Scan::kMaxQueries;
    grain_ =
        std::max(grain_, scans || stage_ends_.back() < kManyQueries ? scan_grain : kSearchGrain);
    const auto repaying =
        std::max(static_cast<std::size_t>(rows / kRowsPerPreparedQuery), kPreparedTask);
    repaying_ = std::max(repaying_, !prepares ? Scan::kMaxQueries : scans ? kNearbyTask : repaying);
  }
  const bool too_large = bytes * static_cast<double>(threads_ - 1) > kOwnBytes;
  shares_sites_ =
      threads_ > 1 && prepared >= kSharedRows && (too_large || site_ends_.size() < threads_);
}

std::size_t Schedule::next_site(std::size_t stage) const {
  if (site_ends_.size() == stage_ends_.size()) return stage + 1;
  const std::size_t end =
      *std::lower_bound(site_ends_.begin(), site_ends_.end(), stage_ends_[stage]);
  const auto next = std::upper_bound(stage_ends_.begin(), stage_ends_.end(), end);
  return static_cast<std::size_t>(next - stage_ends_.begin());
}

bool Schedule::scans_by_rows(std::size_t stage, std::size_t rows) const {
  const auto scanned = static_cast<double>(rows);
  if (threads_ == 1 || scanned < kSharedRows) return false;
  if (scanned * kScanBytes * static_cast<double>(threads_ - 1) > kOwnBytes) return true;
  // Otherwise take whichever gives more tasks, unless solving outweighs scanning.
  const std::size_t grains = (stage_ends_[stage] - begin_of(stage) + grain_ - 1) / grain_;
  return grains < threads_ && grains < rows / (2 * Scan::kChunkRows) &&
         scanned > 5 * solver_cycles_;
}

std::vector<std::size_t> Schedule::tasks(std::size_t first_stage, std::size_t last_stage,
                                         bool by_rows) const {
  const std::size_t first = begin_of(first_stage), last = begin_of(last_stage);
  if (by_rows || threads_ == 1) return {first, last};
  const std::size_t even = (last - first) / (kTasksPerThread * threads_);
  std::vector<std::size_t> edges{first};
  const auto length = [&] {
    const std::size_t share = (last - edges.back()) / (2 * kTasksPerThread * threads_);
    return std::max(std::max({share, std::min(even, repaying_), shortest_}) / grain_,
                    std::size_t{1}) *
           grain_;
  };
  for (std::size_t stage = first_stage; stage < last_stage; ++stage) {
    const std::size_t end = stage_ends_[stage];
    for (std::size_t cut = begin_of(stage) + length(); cut + length() / 2 < end; cut += length())
      edges.push_back(cut);
    // Stages join up, so that threads seldom prepare the same group.
    if (2 * (end - edges.back()) >= length() || end == last) edges.push_back(end);
  }
  return edges;
}

}  // namespace catebounds
