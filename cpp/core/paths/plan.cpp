#include "paths/plan.hpp"

#include <algorithm>
#include <cmath>

#include "paths/series.hpp"

namespace catebounds {
namespace {

// Below these, indexing the rows costs more than it saves.
constexpr std::size_t kMinQueries = 64;
constexpr std::size_t kMinRows = 512;

// The width of a group, as a share of the reach.
constexpr double kLineGroupWidth = 0.8;
constexpr double kBoxGroupWidth = 0.15;
constexpr std::size_t kBoxGroupSize = 192;

/// The distance beyond which all rows together, at their top weight, cannot matter to a query that
/// has one ordinary row beside it at its bottom weight. Each query is checked against it later.
double reach_of(const Arm& arm, double gamma) {
  if (!arm.kernel().is_gaussian()) return arm.kernel().radius();
  const Overview& all = arm.overview();
  const auto size = static_cast<double>(arm.rows().size());
  const double top = arm.base() * all.weight + gamma * all.odds;
  const double ordinary =
      arm.base() * all.weight / size + (all.odds > 0 ? size / all.inverse_odds / gamma : 0);
  const double ratio = ordinary > 0 ? top / ordinary : size;
  return std::clamp(std::sqrt(2 * std::log(std::max(ratio, size) / kTolerance)), 6.0, 14.0);
}

/// Cuts sorted one-dimensional queries into runs no longer than `length`.
void cut_runs(const Queries& queries, std::size_t begin, std::size_t end, double length,
              std::vector<std::size_t>& ends) {
  const double* x = queries.point(0);
  while (begin < end) {
    const auto inside = [&](double value) { return value - x[begin] <= length; };
    begin = static_cast<std::size_t>(std::partition_point(x + begin, x + end, inside) - x);
    ends.push_back(begin);
  }
}

Plan choose_path(const Arm& arm, const Queries& queries, double gamma, const Settings& settings,
                 Execution& execution) {
  Plan plan;
  plan.arm = &arm;
  const Kernel& kernel = arm.kernel();
  const bool small = queries.size() < kMinQueries || arm.rows().size() < kMinRows;
  if (kernel.dims() == 0 || arm.rows().size() == 0) return plan;
  if (settings.forced ? settings.start == Path::kDirect : small) return plan;

  // The share of the rows' bounding box within reach of a query, and the column that cuts most.
  plan.reach = reach_of(arm, gamma);
  double share = 1, smallest = 1;
  std::size_t axis = 0;
  for (std::size_t j = 0; j < kernel.dims(); ++j) {
    const double side =
        2 * plan.reach * kernel.axis(j).bandwidth / arm.overview().extent[j].length();
    share *= std::min(side, 1.0);
    if (side < smallest) {
      smallest = side;
      axis = j;
    }
  }
  if (settings.forced || share < 0.6) {
    plan.slab = arm.slab(axis, execution);
    plan.start = Path::kNearby;
  }
  if (kernel.dims() == 1 && kernel.is_gaussian() && settings.start == Path::kSeries) {
    plan.start = Path::kSeries;
  }
  return plan;
}

void group_along_line(Plan& plan, const Queries& queries) {
  const double bandwidth = plan.arm->kernel().axis(0).bandwidth;
  // A whole number of cells, with slack for the gaps between them.
  const double cells = std::ceil(kLineGroupWidth * plan.reach / Series::kWidth) - 0.01;
  const bool series = plan.start == Path::kSeries;
  const double width = series ? cells * Series::kWidth : kLineGroupWidth * plan.reach;
  cut_runs(queries, 0, queries.size(), width * bandwidth, plan.group_ends);
  if (!series) return;
  std::size_t begin = 0;
  for (const std::size_t end : plan.group_ends) {
    cut_runs(queries, begin, end, Series::kWidth * bandwidth, plan.cell_ends);
    begin = end;
  }
}

/// In several dimensions the arms share one grouping, made for the shorter reach in each column.
void group_in_boxes(std::vector<Plan>& plans, Queries& queries, Execution& execution) {
  std::vector<double> scales;
  for (const Plan& plan : plans) {
    if (plan.start == Path::kDirect) continue;
    scales.resize(queries.dims(), 0.0);
    for (std::size_t j = 0; j < scales.size(); ++j) {
      scales[j] = std::max(scales[j], plan.arm->kernel().axis(j).inverse / plan.reach);
    }
  }
  if (scales.empty()) return;
  const auto ends = queries.cluster(scales, kBoxGroupWidth, kBoxGroupSize, execution);
  for (Plan& plan : plans) {
    if (plan.start != Path::kDirect) plan.group_ends = ends;
  }
}

}  // namespace

bool worth_sorting(std::size_t queries, const Settings& settings) {
  return settings.forced || queries >= kMinQueries / 4;
}

std::vector<Plan> make_plans(const std::vector<const Arm*>& arms, Queries& queries, double gamma,
                             const Settings& settings, Execution& execution) {
  std::vector<Plan> plans;
  for (const Arm* arm : arms)
    plans.push_back(choose_path(*arm, queries, gamma, settings, execution));
  if (queries.dims() > 1) group_in_boxes(plans, queries, execution);
  for (Plan& plan : plans) {
    if (plan.start == Path::kDirect) {
      plan.group_ends = {queries.size()};
    } else if (queries.dims() == 1) {
      group_along_line(plan, queries);
    }
    if (plan.cell_ends.empty()) plan.cell_ends = plan.group_ends;
  }
  return plans;
}

}  // namespace catebounds
