#include "paths/evaluator.hpp"

#include <algorithm>
#include <vector>

#include "paths/anchor.hpp"
#include "paths/grid_plan.hpp"

namespace catebounds {
namespace {

/// Below this Gaussian mass, the rows that were flushed to zero could matter.
constexpr double kFarMass = 0x1p-200;
}  // namespace

Evaluator::Evaluator(const Plan& plan, Site& site, const Queries& queries, const Settings& settings,
                     Execution& execution)
    : plan_(plan),
      site_(site),
      arm_(*plan.arm),
      queries_(queries),
      settings_(settings),
      execution_(execution) {
  profile_.simd = settings.simd;
  profile_.base = arm_.base();
}

void Evaluator::load(std::size_t position, std::size_t count) {
  batch_begin_ = position;
  if (site_.start() < Path::kNearby) return;
  batch_.run(*settings_.simd, site_.nearby().rows(), arm_.kernel().window(),
             queries_.point(position), count, execution_);
}

void Evaluator::select(std::size_t position) {
  const Neighbourhood& nearby = site_.nearby();
  profile_.query = queries_.point(position);
  path_ = site_.start();
  if (path_ == Path::kSeries && arm_.kernel().is_gaussian()) {
    site_.series().describe(profile_);
  } else if (path_ == Path::kSeries) {
    running_.describe(site_.track(), profile_, execution_);
  } else if (path_ != Path::kGrid) {
    batch_.describe(position - batch_begin_, profile_);
  } else if (plan_.grid->serves(profile_.query) && nearby.rows().blocks > 0) {
    read_grid(enter_patch(position) ? &patch_ : nullptr);
  } else {
    scan_alone(nearby.rows(), nullptr);
    path_ = nearby.is_all() ? Path::kDirect : Path::kNearby;
  }
  add_omitted(nearby);
  ++counts_[static_cast<std::size_t>(path_)];
}

bool Evaluator::enter_patch(std::size_t position) {
  const std::vector<std::size_t>& ends = plan_.patch_ends;
  if (ends.empty() || (patch_begin_ <= position && position < patch_end_)) return has_patch_;
  const auto end = std::upper_bound(ends.begin(), ends.end(), position);
  patch_begin_ = end == ends.begin() ? 0 : *(end - 1);
  patch_end_ = *end;
  const Grid& grid = *plan_.grid;
  std::vector<Interval> box(queries_.dims());
  double served = 0;
  for (std::size_t i = patch_begin_; i < patch_end_; ++i) {
    if (!grid.serves(queries_.point(i))) continue;
    for (std::size_t j = 0; j < box.size(); ++j) box[j].include(queries_.point(i)[j]);
    ++served;
  }
  has_patch_ = patch_pays(arm_, served, plan_.searches, static_cast<double>(grid.tiers().size()));
  for (std::size_t j = 0; j < box.size(); ++j)
    has_patch_ = has_patch_ && box[j].length() * arm_.kernel().axis(j).inverse <= Patch::kWidth;
  if (has_patch_) patch_.cover(grid.lattice(), *settings_.simd, box);
  return has_patch_;
}

void Evaluator::read_grid(Patch* patch) {
  plan_.grid->describe(arm_, site_.nearby().rows(), site_.nearby().tiers(), patch, profile_);
  path_ = patch != nullptr ? Path::kPatch : Path::kGrid;
}

bool Evaluator::is_accurate(double gamma) const {
  if (path_ == Path::kFar) return true;
  if (!arm_.kernel().is_gaussian()) {
    if (path_ != Path::kSeries) return true;
  } else if (profile_.totals.count < kFarMass) {
    return arm_.rows().size() == 0;
  }
  return profile_.is_accurate(gamma, kTolerance);
}

void Evaluator::escalate() {
  --counts_[static_cast<std::size_t>(path_)];
  const auto scan_over = [&](const Neighbourhood& rows, Path path) {
    scan_alone(rows.rows(), nullptr);
    add_omitted(rows);
    path_ = rows.is_all() ? Path::kDirect : path;
  };
  if (path_ == Path::kPatch) {
    read_grid(nullptr);
    add_omitted(site_.nearby());
  } else if (path_ < Path::kNearby) {
    scan_over(site_.nearby(), Path::kNearby);
  } else if (path_ == Path::kNearby) {
    scan_over(site_.wide(), Path::kWide);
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
